"""The config's [api] section, and its token, which no message may ever show."""

import re
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from mcastd.config import paths, values
from mcastd.config.values import CommaList, Endpoint, Section
from mcastd.media.text import EncodingError, decode_text

_TOKEN = re.compile(r"[!-~]{16,1024}")
_EXPECTED = "expected 16 to 1,024 printable ASCII characters with no space; make one with: openssl rand -hex 32"


class TokenError(Exception):
    """The token's file can't be used."""


def _token(value: object) -> str:
    if not (isinstance(value, str) and _TOKEN.fullmatch(value)):
        raise ValueError(_EXPECTED + values.invisible_in(value))
    return value


def _host_name(value: object) -> str:
    if not (isinstance(value, str) and re.fullmatch(r"[\w-]+(\.[\w-]+)*\.?", value.strip(), re.ASCII)):
        expected = 'expected a host name with no scheme, port or wildcard, like "mcastd.example.net"'
        raise ValueError(expected + values.invisible_in(value))
    return values.word(value).removesuffix(".")


class ApiSection(Section):
    """Where the API listens, and the token that it asks for."""

    socket: Annotated[Path, PlainValidator(values.path), AfterValidator(values.socket_path)] = Field(
        default_factory=paths.default_socket
    )
    listen: Annotated[Endpoint | None, PlainValidator(values.endpoint)] = None
    host_names: CommaList[Annotated[str, PlainValidator(_host_name)]] = []
    token: Annotated[str | None, PlainValidator(_token)] = Field(default=None, repr=False)
    token_file: Annotated[Path | None, PlainValidator(values.path)] = None

    @model_validator(mode="after")
    def _has_one_token(self) -> Self:
        if self.token and self.token_file:
            raise ValueError("set token or token_file, but not both")
        return self

    def read_token(self) -> str | None:
        """The token, from the config or from its file, if there is one. Raises TokenError for a bad file."""
        if self.token_file is None:
            return self.token
        try:
            with self.token_file.open("rb") as file:
                return _token(decode_text(file.read(4096)).strip())
        except OSError as error:
            raise TokenError(f"api.token_file: cannot read {self.token_file}: {error.strerror}") from None
        except (EncodingError, ValueError) as error:
            raise TokenError(f"api.token_file: {self.token_file}: {error}") from None
