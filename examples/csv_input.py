"""Read a CSV file of curves as people and spreadsheets save them, or say why not."""

import argparse
import codecs
import csv
import io
import re
import sys
import unicodedata
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

DELIMITERS = (",", ";", "\t", "|")
MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", ".", "-"}
SUMMARY_ROW = re.compile(r"((grand |sub)?totals?|sum|mean|average):?", re.IGNORECASE)
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class UnreadableFile(ValueError):
    """The message names the place, the cause and the remedy."""


def command_line(description: str) -> argparse.Namespace:
    """Read the options of an example that takes a file."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("csv", nargs="?", type=Path, help="by default, a simulated study")
    parser.add_argument("--resamples", type=int, default=1000)
    parser.add_argument("--figures", type=Path, default=Path("figures"), help="where to save them")
    parser.add_argument("--encoding", help="needed unless the file is UTF-8 or marks its encoding")
    parser.add_argument("--decimal", choices=[".", ","], help="needed only where it is ambiguous")
    return parser.parse_args()


def decode(content: bytes, encoding: str | None) -> str:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise UnreadableFile("This is a workbook or an archive. Save the sheet as CSV.")
    marked = [name for mark, name in BYTE_ORDER_MARKS.items() if content.startswith(mark)]
    encoding = encoding or next(iter(marked), "utf-8")
    try:
        text = content.decode(encoding)
    except LookupError as error:
        raise UnreadableFile(f"--encoding {encoding} is not known. Try cp1252.") from error
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise UnreadableFile(
            f"Line {line} is not {encoding}. Name the file's encoding, such as --encoding cp1252 "
            "for Western European Excel."
        ) from error
    if "\0" in text:
        raise UnreadableFile("The file has zero bytes in its text. Try --encoding utf-16-le.")
    return unicodedata.normalize("NFC", text.lstrip("\ufeff").rstrip("\x1a"))


def split(text: str) -> list[tuple[int, list[str]]]:
    """Return the line number and cells of each row that is not empty."""
    sample = text.splitlines()[:50]
    delimiter = max(DELIMITERS, key=lambda d: _typical_count(sample, d))
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise UnreadableFile(f"Line {reader.line_num}: {error}. Is a quote left open?") from error
    return [(line, row) for line, row in rows if any(row)]


def _typical_count(lines: list[str], delimiter: str) -> tuple[int, int]:
    # Decimal commas come and go from line to line, but the true delimiter's count is steady.
    counts = Counter(re.sub(r'"[^"]*"', "", line).count(delimiter) for line in lines)
    return max(((n_lines, count) for count, n_lines in counts.items() if count > 2), default=(0, 0))


def read_table(path: Path, required: list[str], encoding: str | None = None) -> pd.DataFrame:
    """Return the cells as text, indexed by line, under the first row that has `required`."""
    rows = split(decode(path.read_bytes(), encoding))
    named = ([cell.lower() for cell in row] for _, row in rows)
    start = next((j for j, names in enumerate(named) if set(required) <= set(names)), None)
    if start is None:
        raise UnreadableFile(f"No row has the column names {required}. Rename the columns.")
    header = [cell.lower() for cell in rows[start][1]]
    width = max(j for j, name in enumerate(header) if name) + 1
    repeated = [name for name, count in Counter(header).items() if name and count > 1]
    if repeated:
        raise UnreadableFile(f"Two columns are called {repeated[0]!r}. Rename one.")
    body = dict(rows[start + 1 :])
    if not body:
        raise UnreadableFile("There are no rows under the header.")
    for line, row in body.items():
        if SUMMARY_ROW.fullmatch(first := next(filter(None, row))):
            raise UnreadableFile(
                f"Line {line} starts with {first!r}, so it is not data. Delete it."
            )
        if len(row) < width or any(row[width:]):
            raise UnreadableFile(
                f"Line {line} has {len(row)} cells but the header has {width}. Mend the line, "
                "or delete it if it is a note."
            )
    table = pd.DataFrame([row[:width] for row in body.values()], list(body), header[:width])
    if "id" in table:
        # Otherwise 12 and 12.0 would be two subjects.
        table["id"] = table["id"].str.replace(r"^(\d+)[.,]0$", r"\1", regex=True)
    return table.mask(table.map(str.lower).isin(MISSING))


def numbered_columns(table: pd.DataFrame, stem: str, fewest: int) -> dict[str, int]:
    """Return the columns stem_1, stem_2, ... in order, with their numbers."""
    matches = (re.fullmatch(rf"{stem}[._ ]?(\d+)", name) for name in table.columns)
    found = sorted((int(match[1]), match[0]) for match in matches if match)
    if len(found) < fewest or len(set(np.diff([number for number, _ in found]))) > 1:
        raise UnreadableFile(
            f"Name the curves' columns {stem}_1, {stem}_2, ...: {fewest} or more, no gaps."
        )
    return {name: number for number, name in found}


def require_filled(table: pd.DataFrame, names: list[str]) -> None:
    for name in names:
        if table[name].isna().any():
            line = table[name].isna().idxmax()
            raise UnreadableFile(f"Line {line} has no {name}. Fill it in, or delete the line.")


def require_one_per_id(table: pd.DataFrame, name: str) -> None:
    differs = table[name] != table.groupby("id")[name].transform("first")
    if differs.any():
        raise UnreadableFile(
            f"Line {differs.idxmax()} spells {name} otherwise than an earlier line of the same "
            "id. Make them agree."
        )


def require_among(numbers: pd.Series, allowed: range) -> None:
    wrong = numbers.notna() & ~numbers.isin(allowed)
    if wrong.any():
        raise UnreadableFile(
            f"Line {wrong.idxmax()}, column {numbers.name!r}: {numbers[wrong.idxmax()]:g} is not "
            f"a whole number from {allowed[0]} to {allowed[-1]}. Correct it."
        )


def to_numbers(cells: pd.DataFrame, decimal: str | None = None) -> pd.DataFrame:
    """Convert text to numbers, with a decimal point or comma, the same throughout."""
    codes, texts = pd.factorize(cells.to_numpy().ravel())
    texts = pd.Series(texts, dtype=str).str.replace("\u2212", "-")

    def place(wrong: pd.Series) -> str:
        row, column = divmod(int(np.argmax(codes == wrong.idxmax())), cells.shape[1])
        return (
            f"Line {cells.index[row]}, column {cells.columns[column]!r}: {texts[wrong.idxmax()]!r}"
        )

    has_comma = texts.str.contains(",")
    if decimal is None and has_comma.any():
        if texts[has_comma].str.fullmatch(r"-?[1-9]\d{0,2}(,\d{3})+(\.\d*)?").all():
            raise UnreadableFile(
                f"{place(has_comma)} may have a decimal comma or a thousands separator. Pass "
                "--decimal , for the first, or save the file without separators."
            )
        decimal = ","
    swapped = texts.str.translate(str.maketrans(",.", ".,")) if decimal == "," else texts
    numbers = pd.to_numeric(swapped, errors="coerce")
    if (wrong := ~np.isfinite(numbers)).any():
        raise UnreadableFile(
            f"{place(wrong)} is not a number with the decimal mark {decimal or '.'!r}. "
            "Correct it, remove any thousands separator, or leave the cell empty."
        )
    values = np.append(numbers.to_numpy(dtype=float), np.nan)[codes]
    return pd.DataFrame(values.reshape(cells.shape), cells.index, cells.columns)


def run_example(description, nobody, simulate, load, analyse) -> None:
    """Analyse the file that the command line names, or else a simulated study."""
    options = command_line(description)
    try:
        if options.csv is None:
            print(f"Simulated data: {nobody} was measured.")
            study = simulate()
        else:
            study = load(options.csv, options.encoding, options.decimal)
        analyse(*study, options.resamples, options.figures)
    except (OSError, ValueError) as error:
        sys.exit(f"{options.csv or 'error'}: {error}")
    print(f"\nSaved the figures in {options.figures}/")
