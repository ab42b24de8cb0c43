import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

from ctrl_core.errors import InputError
from ctrl_core.files import safe_parsing
from ctrl_core.files.points import MAX_FILE_BYTES, read_areas, read_points

CASES = Path(__file__).parents[2] / "cases/routes"
LINE = [[-121.815, 36.8, -50], [-121.805, 36.81, -60]]
ROWS = np.array([[0, 0, 50], [1109.7866, 892.3266, 60]])  # by GeographicLib
RING = [[-121.815, 36.8], [-121.805, 36.81], [-121.815, 36.81], [-121.815, 36.8]]


def coordinates(rows):
    return f"<coordinates>{' '.join(','.join(map(str, row)) for row in rows)}</coordinates>"


def line(rows=LINE, mode=""):
    return f"<LineString>{mode}{coordinates(rows)}</LineString>"


def polygon(*rings):
    outer, *inner = (f"<LinearRing>{coordinates(ring)}</LinearRing>" for ring in rings)
    holes = "".join(f"<innerBoundaryIs>{ring}</innerBoundaryIs>" for ring in inner)
    return f"<Polygon><outerBoundaryIs>{outer}</outerBoundaryIs>{holes}</Polygon>"


def kml(*unnamed, **named):
    marks = [*(("", shape) for shape in unnamed), *named.items()]
    body = "".join(f"<Placemark><name>{name}</name>{shape}</Placemark>" for name, shape in marks)
    spaces = 'xmlns="http://earth.google.com/kml/2.1" xmlns:gx="http://www.google.com/kml/ext/2.2"'
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<kml {spaces}><Folder>{body}</Folder></kml>'


def gpx(tag, around="{}", rows=LINE):
    points = "".join(f'<{tag} lat="{y}" lon="{x}">{f"<ele>{z[0]}</ele>" if z else ""}</{tag}>' for x, y, *z in rows)
    return f'<gpx xmlns="http://www.topografix.com/GPX/1/1"><metadata/>{around.format(points)}</gpx>'


def geojson(kind, rows, **more):
    feature = {"type": "Feature", "properties": None, "geometry": {"type": kind, "coordinates": rows}}
    return json.dumps({"type": "FeatureCollection", "features": [feature], **more})


def zipped(method=zipfile.ZIP_DEFLATED, **members):
    with zipfile.ZipFile(data := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return data.getvalue()


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "map").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "map"

    return save


def route(path, **settings):
    return read_points(Path(path), origin=None, **{"z": None} | settings)


@pytest.mark.parametrize(
    "content",
    [
        kml(line()),
        kml(line()).encode("utf-16"),
        "\ufeff\n<!-- <gpx> -->" + kml(line()).partition("\n")[2].replace(",", ", "),
        kml(Søndre=line()).replace("UTF-8", "ISO-8859-1").encode("latin-1"),
        kml(
            line([LINE[0], *LINE], "<altitudeMode>absolute</altitudeMode>"), f"<Point>{coordinates(RING[2:3])}</Point>"
        ),
        kml(*(f"<Point>{coordinates([row])}</Point>" for row in LINE)),
        kml(f"<gx:Track>{''.join(f'<gx:coord>{x} {y} {z}</gx:coord>' for x, y, z in LINE)}</gx:Track>"),
        zipped(doc_kml=kml(line()), icon_png="picture"),
        gpx("rtept", "<rte>{}</rte>"),
        gpx("trkpt", "<trk><trkseg>{}</trkseg></trk>"),
        gpx("wpt"),
        geojson("LineString", LINE, crs={"properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}),
        geojson("MultiLineString", [LINE[:1] * 2, LINE]),
        geojson("MultiPoint", LINE),
        json.dumps({"type": "LineString", "coordinates": LINE}).encode("utf-8-sig"),
    ],
    ids=range(15),
)
def test_a_route_reads_alike_from_every_kind_of_map_file(saved, content):
    points = route(saved(content))
    assert points.rows == pytest.approx(ROWS, abs=1e-3)
    assert points.origin == (36.8, -121.815)


@pytest.mark.parametrize("name", ["route.kml", "route.gpx"])
def test_the_smallest_files(name):
    assert route(CASES / name).rows[:2] == pytest.approx(np.array([[0, 0, 5], [222.115, 0, 5]]), abs=1e-3)


@pytest.mark.parametrize(
    "content",
    [
        kml(line([row[:2] for row in LINE])),
        kml(line([[*row[:2], 0] for row in LINE])),
        kml(line(mode="<altitudeMode>clampToGround</altitudeMode>")),
        kml(line(mode="<gx:altitudeMode>relativeToSeaFloor</gx:altitudeMode>")),
        gpx("wpt", rows=[row[:2] for row in LINE]),
        gpx("wpt", rows=[[*row[:2], 3] for row in LINE]),
        geojson("LineString", [row[:2] for row in LINE]),
        "lat,lon\n36.8,-121.815\n36.81,-121.805\n",
    ],
    ids=range(8),
)
def test_a_file_with_no_depths_asks_for_one(saved, content):
    with pytest.raises(InputError, match="--depth"):
        route(saved(content))
    assert route(saved(content), depth_m=7).rows == pytest.approx(ROWS * [1, 1, 0] + [0, 0, 7], abs=1e-3)


def test_one_of_several_lines_is_chosen_by_name_or_number(saved):
    path = saved(kml(Back=line(LINE[::-1]), Out=line(), Reef=polygon(RING)))
    with pytest.raises(InputError, match=r"2 lines.*#1 line 'Back', #2 line 'Out'"):
        route(path)
    assert route(f"{path}#out").rows == pytest.approx(ROWS, abs=1e-3)
    assert route(f"{path}#1").rows[0, 2] == 60
    with pytest.raises(InputError, match="nothing called 'In'"):
        route(f"{path}#In")


def test_an_area_beside_a_route_is_not_dropped_in_silence(saved):
    assert "'Reef' is no fence" in route(saved(kml(line(), Reef=polygon(RING)))).notes[0]


@pytest.mark.parametrize(
    "content",
    [
        kml(line(), polygon(RING)),
        gpx("rtept", "<rte>{}</rte>", RING),
        geojson("MultiPolygon", [[RING]]),
        "lon,lat\n" + "".join(f"{x},{y}\n" for x, y in RING[:3]),
    ],
    ids=range(4),
)
def test_areas(saved, content):
    (area,), _ = read_areas(saved(content), origin=None)
    assert area.outline == pytest.approx(np.array([[0, 0], ROWS[1, :2], [1109.74, 0]]), abs=0.01)


LAUGHS = '<!DOCTYPE kml [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]><kml>&b;</kml>'
REFUSED = {
    "entities": LAUGHS,
    "entities, which are not": '<?xml version="1.0"?><!DOCTYPE gpx [<!ENTITY a SYSTEM "other.txt">]><gpx>&a;</gpx>',
    "NetworkLink": "<kml><NetworkLink><Link><href>other.kml</href></Link></NetworkLink></kml>",
    "nested more than the limit of 64": "<kml>" + "<Folder>" * 100_000,
    "nested more": "[" * 100_000,
    "limit of 600,000 elements": "<kml>" + "<a/>" * 600_001,
    "600,000 elements": "[" + "[]," * 600_001,
    "limit of 60,000 points": kml(line(LINE * 30_001)),
    "unpacks to over 32,000,000": zipped(doc_kml=" " * (MAX_FILE_BYTES + 1)),
    "ordinary way": zipped(zipfile.ZIP_BZIP2, doc_kml=kml(line())),
    "2 KML files": zipped(a_kml="", b_kml=""),
    "zipped shapefile": zipped(a_shp=""),
    "not well-formed": kml(line())[:-9],
    "<osm>": '<?xml version="1.0"?><osm/>',
    "neither GeoJSON": '{"type": "Topology"}',
    "EPSG::32610": geojson("LineString", LINE, crs={"properties": {"name": "urn:ogc:def:crs:EPSG::32610"}}),
    "point 2: give a finite elevation": geojson("LineString", [LINE[0], LINE[1][:2]]),
    "point 1 of an unnamed shape": kml(line([["-121,8", "36,8", 5]])),
    "malformed": geojson("Polygon", 5),
    "out of range": geojson("LineString", [[36.8, -121.8, -5]]),
    "only areas": kml(polygon(RING)),
    "shapefile": b"\0\0\x27\x0a",
    "NetCDF": (CASES / "g3.nc").read_bytes(),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_is_unsafe_or_unclear_is_refused_with_its_cause(saved, cause):
    with pytest.raises(InputError, match=cause):
        route(saved(REFUSED[cause]))


def test_nesting_up_to_the_limit_is_read():
    depth = safe_parsing.MAX_NESTING
    assert safe_parsing.parse_xml("<a>" * depth + "</a>" * depth, Path()).tag == "a"
    assert safe_parsing.parse_json("[" * depth + '"[\\"["' + "]" * depth, Path())


def test_an_archive_that_understates_its_size_is_not_unpacked(saved):
    data = zipped(doc_kml=kml(line()) + " " * 1_000_000)
    size = (len(kml(line())) + 1_000_000).to_bytes(4, "little")
    with pytest.raises(InputError, match="damaged"):
        route(saved(data.replace(size, (100).to_bytes(4, "little"))))
