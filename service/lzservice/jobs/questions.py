"""Verification and diagnosis of a given input. They need no job, and change nothing."""

import math
from collections.abc import Mapping
from typing import Any

from lzcore import LineZonotope, Model, diagnosis
from lzservice.config.caps import MAX_QUESTION_WORK
from lzservice.jobs.sizes import check_size
from lzservice.schemas.afd import DiagnoseAnswer, DiagnoseQuestion, Margin, VerifyAnswer, VerifyQuestion
from lzservice.schemas.models import SetDocument, build_models


class Question:
    """A question whose models are built and whose size is within the limits."""

    def __init__(self, document: VerifyQuestion) -> None:
        self._document = document
        self._models = build_models(document.models)
        self._initial = initial_set(document.initial, self._models)
        first = next(iter(self._models.values()))
        diagnosing = isinstance(document, DiagnoseQuestion)
        steps = _count_rows(document.inputs, first.n_inputs)
        if isinstance(document, DiagnoseQuestion):
            steps = max(steps, _count_rows(document.outputs, first.n_outputs))
        self.work = check_size(
            self._models,
            dict.fromkeys(self._models, self._initial),
            steps,
            "inputs",
            together=1 if diagnosing else 2,
            most_work=MAX_QUESTION_WORK,
        )

    def answer(self) -> VerifyAnswer | DiagnoseAnswer:
        """Compute the answer."""
        document = self._document
        if isinstance(document, DiagnoseQuestion):
            found = diagnosis.diagnose(self._models, document.inputs, document.outputs, initial=self._initial)
            return DiagnoseAnswer(candidates=list(found))
        verdict = diagnosis.verify(self._models, document.inputs, initial=self._initial)
        return VerifyAnswer(separating=verdict.separating, margins=list_margins(verdict.margins))


def initial_set(document: SetDocument | None, models: Mapping[str, Model]) -> LineZonotope | None:
    """Build the initial set that the models share."""
    return document.build(next(iter(models.values())).n_states, "initial") if document else None


def list_margins(margins: Mapping[tuple[str, str], float]) -> list[Margin]:
    """Margins as the API gives them."""
    return [
        Margin(pair=list(pair), margin=margin if math.isfinite(margin) else None)
        for pair, margin in margins.items()
    ]


def _count_rows(matrix: Any, columns: int) -> int:
    """The steps in a sequence; a flat list is one step unless each step has one entry."""
    is_rows = isinstance(matrix, list) and matrix and (isinstance(matrix[0], list) or columns == 1)
    return len(matrix) if is_rows else 1
