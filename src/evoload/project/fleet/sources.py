"""Finding a fleet's meters: in a folder of files, a long table or a wide one."""

import hashlib
import tempfile
import zipfile
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from evoload.core.config.reading import SOURCE, ReadingOptions
from evoload.core.errors import EvoloadError, SettingsError, UnreadableFileError, WriteError
from evoload.core.progress import Progress
from evoload.core.wording import listed
from evoload.fleet.tree import check_size
from evoload.meter.fleet.folder_tables import cut_tables
from evoload.meter.fleet.pieces import NO_ID, Piece, tidy
from evoload.meter.fleet.tables import Cut, cut_table
from evoload.meter.reading.files import oldest_first, options_beside
from evoload.meter.reading.sources import Unpacker, is_data
from evoload.project.fleet.meter_files import Files, MeterFiles
from evoload.project.fleet.sites import UNLISTED, SiteListing, is_site_list, read_sites, stem

_Encodings = Mapping[str, str | None]
"""By the name of a table, a list of sites or an archive's member, from `per_file`."""
_OUTPUTS = {"forecasts.csv", "summary.csv", "total.csv", "totals.csv"}
_NOT_METERS = {".yaml", ".yml", ".toml", ".py", ".ipynb", ".sh", ".log", ".lock", ".bak", ".tmp"}


@dataclass(frozen=True, slots=True)
class MeterSource:
    """Where a meter's readings lie. It holds none of them."""

    name: str
    """The file's stem, or the table's id. It is any text, so it is no safe path."""
    digest: str
    """It changes when the readings, or this site's options, do."""
    pieces: tuple[Piece, ...]
    options: ReadingOptions
    site: SiteListing = UNLISTED
    weather: Files = ()
    notes: tuple[str, ...] = ()

    def files(self) -> MeterFiles:
        """The meter's files. It never fails: what is wrong with a meter comes out when they are read."""
        if self.site.problem:
            return MeterFiles(self.name, site=self.site)
        try:
            files = tuple((piece.name, piece.content()) for piece in self.pieces)
            weather = _files_at(self.site.weather) if self.site.weather else self.weather
        except (OSError, EvoloadError) as error:
            problem = _cannot_read(error.filename, error) if isinstance(error, OSError) else str(error)
            return MeterFiles(self.name, site=SiteListing(problem=problem))
        options = dict(self.pieces[-1].options) | self.options.model_dump(exclude_none=True)
        return MeterFiles(self.name, files, options, self.site, weather, self.notes)


def _files_at(path: Path) -> Files:
    return tuple((file.name, file.read_bytes()) for file in oldest_first(path))


def find_sources(
    path: Path,
    options: ReadingOptions,
    sites: Path | None,
    scratch: Path,
    progress: Progress,
    weather: Path | None = None,
    ignore: Path | None = None,
    pulled: Mapping[str, Path] | None = None,
    known: Collection[str] = (),
) -> list[MeterSource]:
    """The meters at `path`, by name. Tables are cut into `scratch`, and `ignore` is the folder of the outputs.

    The files of meters that were `pulled` from a source are given by name, and nothing is looked for. The names
    that are `known` from earlier replies tell the meters of a short table apart.
    """
    if not path.exists():
        raise UnreadableFileError(f"{path}: there is no such file or folder. Check the path.")
    wanted, per_meter = options.meter, options.per_file
    options = options.model_copy(update={"meter": None, "per_file": {}})
    encodings = {name: own.get("encoding") for name, own in per_meter.items()}
    try:
        scratch.mkdir(parents=True, exist_ok=True)
        shared = _files_at(weather) if weather else ()
        place = path if pulled else _meters_folder(_unzipped(path, encodings, scratch), ignore)
        skipped: list[str] = []
        if pulled:
            found = [_of_files(name, file, options) for name, file in pulled.items()]
        elif place.is_dir():
            others = {each.resolve() for each in (sites, weather, ignore) if each}
            found, skipped = _in_folder(place, others, options, encodings, scratch, progress)
        else:
            own = _for_table(place, options, encodings)
            found = _of_cut(place, Cut() if own.meter else cut_table(place, own, scratch, progress, known), own)
            found = found or [_of_files(stem(place.name), place, options)]
    except OSError as error:
        if error.filename and not Path(error.filename).is_relative_to(scratch):
            raise UnreadableFileError(_cannot_read(error.filename, error)) from error
        raise WriteError(f"Cannot write in {scratch}: {error.strerror or error}. Check its free space.") from error
    sources = _merged(found)
    names = [source.name for source in sources]
    listing, unused = _sites(sites, place, names, encodings)
    skipped += unused
    of_weather = {site.weather: _weather_digest(site.weather) for site in set(listing.values()) if site.weather}
    taken = {path.resolve() for path in of_weather}
    sources = [each for each in sources if not (each.pieces and taken & _places_of(each.pieces[0].path))]
    check_size(len(sources))
    if wanted is not None:
        sources = [source for source in sources if source.name.casefold() == wanted.strip().casefold()]
        if not sources:
            raise SettingsError(f"{path.name}: there is no meter {wanted!r}. Choose from {listed(names)}.")
    seed = hashlib.sha256(b"".join(content for _, content in shared)).hexdigest() + (ascii(skipped) if skipped else "")
    for at, source in enumerate(sources):
        site = listing.get(source.name, UNLISTED)
        site = replace(site, problem=source.site.problem or site.problem)
        unlisted = ("The list of sites leaves it out, so --timezone and --country apply.",)
        notes = (*skipped, *source.notes, *(unlisted if listing and source.name not in listing else ()))
        source = replace(source, site=site, notes=notes)
        own = _with_own(source.options, per_meter.get(source.name, {}), per_meter.get(SOURCE))
        digest = _digest(source, seed + (of_weather[site.weather] if site.weather else ""))
        sources[at] = replace(source, digest=digest, weather=shared, options=own)
        progress("finding the meters", at + 1, len(sources))
    return sources


def _places_of(file: Path) -> set[Path]:
    return {file.resolve(), file.parent.resolve()}


def _weather_digest(path: Path) -> str:
    """A digest of the weather's files. If they cannot be read, their meters fail later, when those are read."""
    with suppress(OSError, EvoloadError):
        return hashlib.sha256(b"".join(content for _, content in _files_at(path))).hexdigest()
    return "unread"


def _with_own(options: ReadingOptions, own: dict[str, Any], of_replies: dict[str, Any] | None) -> ReadingOptions:
    """A meter's options under `per_file` fill in what the fleet's leave open. A unit that a file states stands."""
    given = options.model_dump(exclude_defaults=True).keys() - {"accept"}
    per_file = {
        name: {key: value for key, value in each.items() if key not in given}
        for name, each in own.get("per_file", {}).items()
    }
    changes = {"mislabelled": options.mislabelled or ()} | {key: own[key] for key in own.keys() - given}
    return options.changed(changes | {"per_file": per_file | ({SOURCE: of_replies} if of_replies else {})})


def _unzipped(path: Path, encodings: _Encodings, scratch: Path) -> Path:
    """An archive of several files stands for a folder of them."""
    if path.suffix.lower() != ".zip" or not zipfile.is_zipfile(path):
        return path
    members = Unpacker().open(path, encodings.get)
    if len(members) < 2:
        return path
    folder = Path(tempfile.mkdtemp(prefix="archive-", dir=scratch))
    for member in members:
        file = folder / Path(member.name).name
        if file.exists():
            raise UnreadableFileError(f"{path.name}: it holds {file.name!r} twice. Unpack it, and rename one.")
        file.write_bytes(member.content)
    return folder


def _meters_folder(path: Path, ignore: Path | None) -> Path:
    """A folder `meters` holds the meters, whatever lies beside it. So does a lone folder beside a list of sites."""
    if not path.is_dir():
        return path
    files, folders = _contents(path, {ignore.resolve()} if ignore else set())
    lone = folders if len(folders) == 1 and not files else []
    return next(iter([folder for folder in folders if folder.name.casefold() == "meters"] or lone), path)


def _contents(folder: Path, others: set[Path]) -> tuple[list[Path], list[Path]]:
    """The files and the folders that may hold readings."""
    entries = [each for each in sorted(folder.iterdir()) if is_data(each.name) and each.resolve() not in others]
    outputs = _OUTPUTS if (folder / "fleet.html").exists() or folder.resolve() in others else set()
    files = [each for each in entries if each.is_file() or not each.exists()]  # a broken link is a meter that fails
    files = [f for f in files if f.name not in outputs and f.suffix.lower() not in _NOT_METERS and not is_site_list(f)]
    return files, [each for each in entries if each.is_dir() and not (each / "fleet.html").exists()]


def _in_folder(
    folder: Path, others: set[Path], options: ReadingOptions, encodings: _Encodings, scratch: Path, progress: Progress
) -> tuple[list[MeterSource], list[str]]:
    """A meter for each file, and for each folder of downloads; and notes of what is left out.

    A few folders among many meters are more likely archives, which would count twice in the total.
    """
    files, folders = _contents(folder, others)
    if not files and not folders:
        raise UnreadableFileError(f"{folder}: this folder holds no meter files. Put at least one in it.")
    notes = []
    weather = [file for file in files if stem(file.name).casefold() == "weather"]
    if weather and len(weather) < len(files) + len(folders):
        files = [file for file in files if file not in weather]
        notes.append(f"{listed([file.name for file in weather])} is left out of the meters. Give it with --weather.")
    files.sort(key=lambda file: file.lstat().st_mtime)  # where tables overlap, the newer wins
    tables = {}
    for file in files:
        with suppress(EvoloadError):  # a meter whose options cannot be read fails alone
            tables[file] = _for_table(file, options, encodings)
    cuts, found = cut_tables(tables, scratch, progress), []
    for file in files:
        found += (
            _of_cut(file, cuts[file], tables[file]) if file in cuts else [_of_files(stem(file.name), file, options)]
        )
    downloads = [_of_files(each.name, each, options) for each in folders]
    downloads = [each for each in downloads if each.pieces or not files]
    if len(downloads) >= len({source.name for source in found}):
        return found + downloads, notes
    if downloads:
        names = listed([each.name for each in downloads], 5)
        notes.append(
            f"These folders are left out, as most meters here are in files: {names}. Give each meter a folder."
        )
    return found, notes


def _of_files(name: str, path: Path, options: ReadingOptions) -> MeterSource:
    try:
        files = oldest_first(path)
        own = options_beside(files[-1])
    except EvoloadError as error:
        return MeterSource(name, "", (), options, SiteListing(problem=str(error)))
    pieces = tuple(Piece(file.name, file) for file in files)
    return MeterSource(name, "", pieces, options.changed(own) if own else options)


def _for_table(file: Path, options: ReadingOptions, encodings: _Encodings) -> ReadingOptions:
    return options.changed({"encoding": encodings.get(file.name) or options.encoding} | options_beside(file))


def _of_cut(file: Path, cut: Cut, options: ReadingOptions) -> list[MeterSource]:
    no_id = SiteListing(problem=f"{file.name}: some rows name no meter. Fill in their ids, or remove them.")
    options = options.changed({"encoding": None})  # the pieces are in UTF-8
    return [
        MeterSource(name, "", (piece,), options, no_id if name == NO_ID else UNLISTED, notes=cut.notes)
        for name, piece in cut.pieces
    ]


def _merged(found: list[MeterSource]) -> list[MeterSource]:
    """An id in several tables is one meter, as with monthly exports. Two files or columns of one name are a fault."""
    by_name: dict[str, list[MeterSource]] = {}
    for source in found:
        by_name.setdefault(tidy(source.name), []).append(source)
    merged = []
    for name, alike in sorted(by_name.items()):
        pieces = tuple(piece for source in alike for piece in source.pieces)
        source, files = replace(alike[0], name=name, pieces=pieces), [piece.name for piece in pieces]
        if len(alike) > 1 and not (all(piece.head for piece in pieces) and len(set(files)) == len(files)):
            where = f"{len(files)} columns of {files[0]}" if len(set(files)) == 1 else listed(sorted(files))
            problem = f"{where} give the same name, {name!r}. Rename or remove one."
            source = replace(source, site=SiteListing(problem=problem))
        merged.append(source)
    return merged


def _sites(
    given: Path | None, place: Path, names: list[str], encodings: _Encodings
) -> tuple[dict[str, SiteListing], list[str]]:
    """Read the list that was given, or one among the meters or a level up. A bad list is an error only if given."""
    inside = _site_list(place) if place.is_dir() else None
    if (file := given or inside or _site_list(place.absolute().parent)) is None:
        return {}, []
    try:
        listing = read_sites(file, names, encodings.get(file.name))
        if not listing and (given or inside):
            raise SettingsError(f"{file.name} lists none of the meters, which are {listed(names, 5)}. Use those names.")
    except EvoloadError as error:
        if given:
            raise
        return {}, [f"A list of sites is left out, so --timezone and --country apply. {error}"]
    return listing, []


def _site_list(folder: Path) -> Path | None:
    lists = (file for file in folder.glob("[Ss][Ii][Tt][Ee][Ss].*") if is_site_list(file) and is_data(file.name))
    return min(lists, default=None)


def _digest(source: MeterSource, seed: str) -> str:
    options = source.options.model_dump_json(exclude_defaults=True)
    site = f"Site(timezone={source.site.timezone!r}, country={source.site.country!r}, problem={source.site.problem!r})"
    digest = hashlib.sha256(f"{seed} {options} {site} {[piece.options for piece in source.pieces]}".encode())
    for piece in source.pieces:
        try:
            digest.update(hashlib.sha256(piece.content()).digest())
        except OSError as error:
            digest.update(str(error.errno).encode())
    return digest.hexdigest()


def _cannot_read(name: str, error: OSError) -> str:
    return f"Cannot read {name}: {error.strerror}. Check that it is there, and its permissions."
