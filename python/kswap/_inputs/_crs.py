"""Coordinate systems, in any of their descriptions, and the one comparison of two of them.

Only the horizontal part of a system counts, and the order of its axes does not: maps hold x or
longitude first, whatever their system says. pyproj is slow to import, and used only where needed.
"""

import contextlib
import json
import re
from typing import Any, NamedTuple

#: The codes of longitude and latitude in WGS 84, which differ only in a height or the axes' order.
_WGS84 = "EPSG:4326", "EPSG:4979", "OGC:CRS84", "OGC:CRS84H"
#: Those of ETRS89, NAD83, GDA94, GDA2020 and SIRGAS 2000, which lie within a few metres of it.
_NEAR_WGS84 = "EPSG:4258", "EPSG:4269", "EPSG:4283", "EPSG:7844", "EPSG:4674"
#: What is known to be in degrees without pyproj: those above, and NAD27.
_IN_DEGREES = *_WGS84, *_NEAR_WGS84, "EPSG:4267"
#: How older files of centers, and GeoPackages, say "longitude and latitude" and no more.
_ANY_DEGREES = "degrees", "Undefined geographic SRS"
#: What is raised without pyproj, and by a description that is damaged.
_UNREADABLE = ImportError, RuntimeError, LookupError, TypeError, AttributeError, ValueError
_CODE = re.compile(r"\w+:\w+")
_WKT = re.compile(r'\s*(\w+)\s*\[\s*(?:SOURCECRS\s*\[\s*(\w+)\s*\[\s*)?"([^"]*)')


class CoordinateSystem(NamedTuple):
    """A coordinate system, as far as its description tells. It is false if there is none.

    Make one with `of`. Only its horizontal part counts, and the order of its axes does not.

    Attributes
    ----------
    text : str
        As it was given: a code, PROJJSON, WKT, a PROJ string, or a mere name.
    codes : tuple of str
        Such as EPSG:7415. That of its horizontal part follows, if it is known.
    name : str
        The name of its horizontal part.
    degrees : bool or None
        Whether it is longitude and latitude in degrees. False is a plane, and None may be either.

    Examples
    --------
    >>> from kswap.geo import CoordinateSystem
    >>> gps, etrs = CoordinateSystem.of("EPSG:4326"), CoordinateSystem.of("EPSG:4258")
    >>> gps.degrees, gps.is_same(etrs), gps.is_near(etrs), etrs.find_code()
    (True, False, True, 'EPSG:4258')
    """

    text: str = ""
    codes: tuple[str, ...] = ()
    name: str = ""
    degrees: bool | None = None

    def __bool__(self) -> bool:
        return bool(self.text)

    def __str__(self) -> str:
        if self.codes:
            return _WGS84[0] if self.codes[0] == "OGC:CRS84" else self.codes[0]
        if self.name != "unknown" or not self.text.startswith("{"):
            return self.text if self.text.startswith("+") else self.name
        # PROJ gives this name to every system that was made from parameters.
        parts = re.findall(r'"(?:method|ellipsoid)": {"name": "(.*?)"|"value": ([^,}]+)', self.text)
        return f"a custom system ({', '.join(map(''.join, parts))})"

    @property
    def shortest(self) -> str:
        """A description from which `of` finds it again."""
        return self.codes[0] if self.codes else self.text

    @staticmethod
    def of(crs: Any) -> "CoordinateSystem":
        """Read a description. One that is damaged, or None, gives the unknown system.

        Parameters
        ----------
        crs : str, dict or None
            A code, PROJJSON, WKT, a PROJ string, or a mere name.

        Returns
        -------
        CoordinateSystem
        """
        with contextlib.suppress(*_UNREADABLE):
            if isinstance(crs, str) and crs.startswith("{"):
                crs = json.loads(crs)
            if isinstance(crs, dict):
                return _of_projjson(crs)
            if crs.upper() in _IN_DEGREES or (known := _as_projjson(crs)) is crs:
                return _of_text(crs)
            return _of_projjson(known)._replace(text=crs)
        return CoordinateSystem()

    def is_same(self, other: "CoordinateSystem") -> bool:
        """Tell whether equal coordinates are one place in both.

        Without pyproj, two systems differ unless they have the same code or the same description.

        Parameters
        ----------
        other : CoordinateSystem
            An unknown system is the same as any.

        Returns
        -------
        bool
        """
        if not (self and other) or self.text == other.text or {*self.codes} & {*other.codes}:
            return True
        if all({*found.codes} & {*_WGS84} for found in (self, other)):
            return True
        for first, second in [(self, other), (other, self)]:
            # Older files of centers hold only the name of a system that has no code.
            if first.text == second.name or (first.name in _ANY_DEGREES and second.degrees):
                return True
        with contextlib.suppress(*_UNREADABLE):
            (ours, shift), (theirs, other_shift) = _horizontal(self), _horizontal(other)
            # Only its name tells one local grid from another.
            local = ours.is_engineering and ours.name != theirs.name
            shifted = shift and other_shift and shift != other_shift
            return not (local or shifted) and bool(ours.equals(theirs, ignore_axis_order=True))
        return False

    def is_near(self, other: "CoordinateSystem") -> bool:
        """Tell whether both are degrees on WGS 84, or on a datum within a few metres of it.

        Parameters
        ----------
        other : CoordinateSystem

        Returns
        -------
        bool
        """
        return all({*found.codes} & {*_WGS84, *_NEAR_WGS84} for found in (self, other))

    def require_same(self, other: "CoordinateSystem", names: tuple[str, str]) -> None:
        """Raise a `ValueError` that names both systems, unless they are the same.

        Parameters
        ----------
        other : CoordinateSystem
        names : two str
            What the error calls the points in this system, and those in the other.
        """
        if not self.is_same(other):
            second = f"another system called {other}" if str(self) == str(other) else other
            raise ValueError(
                f"{names[0]} is in {self}, but {names[1]} is in {second}; convert one of them to "
                "the other's coordinate system"
            )

    def find_code(self) -> str | None:
        """Give its own code, or else that of the same system in pyproj's database.

        Returns
        -------
        str or None
        """
        if self.codes:
            return self.codes[0]
        with contextlib.suppress(*_UNREADABLE):
            code = ":".join(_horizontal(self)[0].to_authority() or ())
            if code and self.is_same(self.of(code)):
                return code
        return None

    def to_projjson(self) -> Any:
        """Describe it as GeoParquet does.

        Returns
        -------
        dict or str
            It stays `text` if that needs pyproj, and pyproj is absent or does not understand it.
        """
        return json.loads(self.text) if self.text.startswith("{") else _as_projjson(self.text)


def _as_projjson(crs: Any) -> Any:
    """Any description as PROJJSON. It stays as it is unless pyproj is there and understands it."""
    # pyproj would take a mere name for that of any system in its database that resembles it.
    if isinstance(crs, str) and (
        _CODE.fullmatch(crs) or _WKT.match(crs) or re.search("proj=|init=", crs)
    ):
        with contextlib.suppress(*_UNREADABLE):
            from pyproj import CRS

            return CRS(crs).to_json_dict()
    return crs


def _parts(crs: dict[str, Any]) -> list[dict[str, Any]]:
    """A system in PROJJSON, and those within it down to its horizontal part."""
    if crs["type"] in ("BoundCRS", "CompoundCRS"):
        return [crs, *_parts(crs.get("source_crs") or crs["components"][0])]
    return [crs]


def _of_projjson(crs: dict[str, Any]) -> CoordinateSystem:
    parts = _parts(crs)
    codes = tuple("{authority}:{code}".format(**p["id"]).upper() for p in parts if "id" in p)
    kind, name = parts[-1]["type"], str(parts[-1].get("name", "unknown"))
    axes = parts[-1].get("coordinate_system", {}).get("axis", [])[:2]
    degrees = False if kind.startswith(("Proj", "DerivedProj", "Eng")) else None
    if kind == "GeographicCRS" and all("degree" in str(axis["unit"]).lower() for axis in axes):
        degrees = True
    return CoordinateSystem(
        json.dumps(crs, ensure_ascii=False, sort_keys=True), codes, name, degrees
    )


def _of_text(text: str) -> CoordinateSystem:
    """Without the help of pyproj."""
    if _CODE.fullmatch(text):
        return CoordinateSystem(text, (text.upper(),), text, text.upper() in _IN_DEGREES or None)
    if (found := _WKT.match(text)) is None:
        return CoordinateSystem(text, (), text, text in _ANY_DEGREES or None)
    # The last id within the outermost brackets is that of the whole system.
    code = re.search(r'(?:ID|AUTHORITY)\["(\w+)",\s*"?(\w+)"?\]\s*\]\s*$', text)
    degrees = {"GEOG": True, "PROJ": False}.get((found[2] or found[1])[:4])
    return CoordinateSystem(
        text, (f"{code[1]}:{code[2]}".upper(),) if code else (), found[3], degrees
    )


def _horizontal(found: CoordinateSystem) -> tuple[Any, list[Any]]:
    """That part for pyproj, with x first; and the shift to another datum, if it states one."""
    from pyproj import CRS

    parts = _parts(found.to_projjson())
    # pyproj can ignore the order of the axes only for longitude and latitude.
    axes = parts[-1]["coordinate_system"]["axis"]
    if axes[0]["direction"] == "north" and axes[1]["direction"] == "east":
        axes[:2] = axes[1::-1]
    shifts = [part["transformation"]["parameters"] for part in parts if "transformation" in part]
    values = [entry["value"] for shift in shifts for entry in shift if entry["value"]]
    return CRS.from_json_dict(parts[-1]).to_2d(), values
