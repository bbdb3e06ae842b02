"""Reading a request, with an error that names what is wrong with it."""

from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from mcastd.api.server import RequestError
from mcastd.config.validation_errors import explain

M = TypeVar("M", bound=BaseModel)


def read_request(model: type[M], request: object) -> M:
    """Return a request as a model. Raises RequestError, with the first thing that is wrong."""
    try:
        return model.model_validate(request)
    except ValidationError as error:
        raise RequestError(HTTPStatus.BAD_REQUEST, explain(error.errors()[0], model, is_json=True)) from None


@contextmanager
def looking_up() -> Iterator[None]:
    """Turn the failure to find a name into a RequestError."""
    try:
        yield
    except LookupError as error:
        raise RequestError(HTTPStatus.BAD_REQUEST, str(error)) from None
