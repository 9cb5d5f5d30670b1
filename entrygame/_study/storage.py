"""Atomic files in open formats."""

import io
import json
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from entrygame._arrays import Floats
from entrygame._errors import EntrygameError

Content = TypeVar("Content")


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path

    def has(self, name: str) -> bool:
        return (self.path / name).exists()

    def refuse_existing(self, patterns: str) -> None:
        """Protect someone else's files that match any of these space-separated patterns."""
        for path in (path for pattern in patterns.split() for path in self.path.glob(pattern)):
            raise EntrygameError(
                f"{path} is not from this command, which could overwrite it. Choose another --out."
            )

    def write(self, name: str, content: bytes) -> None:
        """A reader sees the old file or the new one, never a part."""
        partial = self.path / f".{name}.{os.getpid()}.partial"
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            try:
                with partial.open("wb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
                partial.replace(self.path / name)
            finally:
                partial.unlink(missing_ok=True)
        except OSError as error:
            raise EntrygameError(f"Cannot write {self.path / name}: {error.strerror}.") from None

    def write_json(self, name: str, content: Mapping[str, Any]) -> None:
        text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
        self.write(name, f"{text}\n".encode())

    def write_table(self, name: str, table: pd.DataFrame) -> None:
        self.write(name, table.to_parquet())

    def write_arrays(self, name: str, **arrays: Any) -> None:
        buffer = io.BytesIO()
        np.savez_compressed(buffer, **arrays)
        self.write(name, buffer.getvalue())

    def write_csv(self, name: str, table: pd.DataFrame) -> None:
        """For people and spreadsheets: text that would run as a formula gets an apostrophe."""
        self.write(name, table.map(_as_text).to_csv(index=False, lineterminator="\n").encode())

    def read_json(self, name: str) -> dict[str, Any]:
        return self._read(name, lambda path: dict(json.loads(path.read_bytes())))

    def read_table(self, name: str) -> pd.DataFrame:
        return self._read(name, pd.read_parquet)

    def read_arrays(self, name: str) -> dict[str, Floats]:
        return self._read(name, lambda path: dict(np.load(io.BytesIO(path.read_bytes()))))

    def _read(self, name: str, reader: Callable[[Path], Content]) -> Content:
        if not self.has(name):
            raise EntrygameError(f"{self.path / name} is missing. Copy the whole run directory.")
        try:
            return reader(self.path / name)
        except Exception as error:  # damaged files raise almost anything
            raise EntrygameError(f"{self.path / name} is damaged: {error}") from None


def _as_text(cell: Any) -> Any:
    is_formula = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if is_formula else cell
