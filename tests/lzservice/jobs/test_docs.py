from support.docs import run_page


def test_the_page_on_diagnosis_runs(service, tmp_path):
    run_page("docs/diagnosis.md", tmp_path, service.url)
