"""One proposal that sets several finished maps side by side, as options."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from covmap.errors import InputError, WarningLog, listing
from covmap.export.folders.destination import Destination
from covmap.export.layers import MapContent
from covmap.export.proposal.drawing import proposal_page
from covmap.export.proposal.layout import lay_out
from covmap.export.result import Result
from covmap.export.stored import read_map
from covmap.version import __version__

PROPOSAL_FORMAT_VERSION = 1
MOST_OPTIONS = 6


def proposal_html(options: Mapping[str, MapContent], warnings: WarningLog) -> str:
    """Each option is a map with fields, by its name."""
    if len(options) > MOST_OPTIONS:
        raise InputError(f"A proposal has room for {MOST_OPTIONS} options, not {len(options)}.")
    _warn_if_unlike({name: content.result for name, content in options.items()}, warnings)
    return proposal_page(lay_out(options))


def write_options(folders: Sequence[Path], out: Path, overwrite: bool) -> Path:
    """From folders that `run`, `place` or `batch` wrote."""
    destination, warnings = Destination(out, {"proposal.json": ["proposal.html"]}, (), overwrite), WarningLog()
    destination.check()
    maps = [read_map(folder, warnings)[1:] for folder in folders]
    for result, rasters in maps:
        if not result.field_table:
            raise InputError(
                f"The map in {rasters.folder} has no fields to propose for. Set area.fields, and run it again."
            )
        if result.sites[0].mast is None:
            warnings.warn(
                "prices-not-recorded",
                f"{rasters.folder} is from a covmap that recorded no prices. Run its plan again for them.",
            )
    names = _names([result for result, _ in maps], [rasters.folder for _, rasters in maps])
    page = proposal_html(
        {name: rasters.content(result) for name, (result, rasters) in zip(names, maps, strict=True)}, warnings
    )
    options = [{"name": name, "folder": str(rasters.folder)} for name, (_, rasters) in zip(names, maps, strict=True)]
    record = {"format_version": PROPOSAL_FORMAT_VERSION, "covmap_version": __version__, "options": options}
    with destination.writing({"proposal.json": record | warnings.record()}) as staging:
        (staging / "proposal.html").write_text(page, "utf-8")
    return out / "proposal.html"


def _names(results: Sequence[Result], folders: Sequence[Path]) -> list[str]:
    """Each one's title if no other has it, or else as much of its folder's path as tells it apart."""
    paths = [folder.resolve() for folder in folders]
    if twice := [str(path) for path, count in Counter(paths).items() if count > 1]:
        raise InputError(f"{listing(twice)} is given twice. Did one run replace the other? Give each its own --out.")
    titles = [result.settings.output.title for result in results]
    for depth in range(1, max(len(path.parts) for path in paths) + 1):
        names = [
            title if title and titles.count(title) == 1 else "/".join(path.parts[-depth:])
            for title, path in zip(titles, paths, strict=True)
        ]
        if len(set(names)) == len(names):
            break
    return names


def _warn_if_unlike(results: Mapping[str, Result], warnings: WarningLog) -> None:
    (first_name, first), *others = results.items()
    if odd := [name for name, result in others if _places(result) != _places(first)]:
        warnings.warn(
            "options-unlike",
            f"The fields of {listing(odd)} are not those of {first_name}, so their figures do not compare.",
        )
    quotes = [result.quote for result in results.values() if result.quote]
    for key in ("currency", "years", "tax_percent", "customer", "prepared_by", "valid_until"):
        if len(values := dict.fromkeys(getattr(quote, key) for quote in quotes)) > 1:
            warnings.warn("options-unlike", f"The options differ in their {key}: {listing(map(str, values))}.")


def _places(result: Result) -> set[tuple[float, ...]]:
    assert result.field_table
    return {tuple(round(edge, 4) for edge in shape.bounds) for shape in result.field_table.shapes}
