"""Writing the files that users hand in."""

import io
import json
import zipfile

import scipy.io

from support.cases import ROOT

FAULTS = ROOT / "tests" / "faults"


def write(name, content):
    with open(name, "w", encoding="utf-8") as file:
        file.write(content if isinstance(content, str) else json.dumps(content))
    return name


def mat(variables, **options):
    stream = io.BytesIO()
    scipy.io.savemat(stream, variables, **options)
    return stream.getvalue()


def zipped(files):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


def workbook(**sheets):
    """An .xlsx file. A sheet maps names such as "B3" to numbers, text, or (days,) for a date."""
    space = "http://schemas.openxmlformats.org"
    relation = f"{space}/officeDocument/2006/relationships"

    def cell(name, value):
        if isinstance(value, str):
            return f'<c r="{name}" t="inlineStr"><is><t>{value}</t></is></c>'
        style, number = (1, value[0]) if isinstance(value, tuple) else (0, value)
        return f'<c r="{name}" s="{style}"><v>{number!r}</v></c>'

    def relations(targets):
        links = (
            f'<Relationship Id="r{i}" Type="{relation}/{kind}" Target="{to}"/>' for i, (kind, to) in targets
        )
        return f'<Relationships xmlns="{space}/package/2006/relationships">{"".join(links)}</Relationships>'

    listed = "".join(f'<sheet name="{name}" sheetId="{i + 1}" r:id="r{i}"/>' for i, name in enumerate(sheets))
    files = {
        "[Content_Types].xml": "<Types/>",
        "_rels/.rels": relations([(0, ("officeDocument", "xl/workbook.xml"))]),
        "xl/workbook.xml": f'<workbook xmlns:r="{relation}"><sheets>{listed}</sheets></workbook>',
        "xl/_rels/workbook.xml.rels": relations(
            (i, ("worksheet", f"worksheets/{i}.xml")) for i in range(len(sheets))
        ),
        "xl/styles.xml": '<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs></styleSheet>',
    }
    for i, cells in enumerate(sheets.values()):
        rows = "".join(f"<row>{cell(*each)}</row>" for each in cells.items())
        files[f"xl/worksheets/{i}.xml"] = f"<worksheet><sheetData>{rows}</sheetData></worksheet>"
    return zipped(files)
