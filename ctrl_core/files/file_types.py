"""Detection of a file's type from its first bytes.

Each type is a phrase for messages. Many types that cannot be read are listed, so that an error can name them.
"""

import re

TIFF, NETCDF, HDF5 = "a TIFF image", "a NetCDF file", "an HDF5 file (NetCDF 4 or BAG)"
ZIP, OLD_OFFICE = "a zip archive", "an old or password-protected Office document"
KML, GPX, XML, JSON = "a KML file", "a GPX file", "an XML file", "a JSON file"

_SIGNATURES = {
    TIFF: rb"II[*+]\0|MM\0[*+]",
    NETCDF: rb"CDF[\1\2\5]",
    HDF5: rb"\x89HDF\r\n",
    ZIP: rb"PK(\x03\x04|\x05\x06)",
    OLD_OFFICE: rb"\xd0\xcf\x11\xe0",
    "a gzip archive": rb"\x1f\x8b",
    "a compressed archive": rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd",
    "a tar archive": rb".{257}ustar[\0 ]",
    "a PDF document": rb"%PDF-",
    "a picture": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|\0\0\0\x0cjP  |RIFF....WEBP",
    "an ESRI shapefile": rb"\0\0\x27\x0a",
    "a GeoPackage or other SQLite database": rb"SQLite format 3\0",
    "a LAS point cloud": rb"LASF",
    "an HDF4 file": rb"\x0e\x03\x13\x01",
    "a GRIB file": rb"GRIB...[\1\2]",
    "a Surfer grid": rb"DS(AA\s|BB|RB)",
    "an ERDAS Imagine raster": rb"EHFA_HEADER",
    "an S-57 electronic chart": rb"\d{5}3LE1",
    "a GSF multibeam log": rb".{8}GSF-v",
    "a MATLAB file": rb"MATLAB \d",
    "a NumPy array": rb"\x93NUMPY",
    "a Parquet table": rb"PAR1\x15",
    "a Garmin FIT file": rb"[\x0c\x0e].{7}\.FIT",
    "an MCAP recording": rb"\x89MCAP",
    "a Git LFS pointer, in place of the file itself": rb"version https://git-lfs",
}
_TYPE_BY_XML_ROOT = {
    "kml": KML,
    "document": KML,
    "folder": KML,
    "placemark": KML,
    "gpx": GPX,
    "vrtdataset": "a GDAL virtual raster, which points to other files",
    "gdal_wms": "a description of a web map service",
    "html": "a web page",
    "svg": "a picture",
}
_FIRST_ELEMENT = re.compile(r"<(?:\w+:)?([A-Za-z_][\w.-]*)")
_MARKUP = re.compile(r"<(\?xml|!--|!DOCTYPE|[A-Za-z_][\w:.-]*(\s+[\w:.-]+\s*=|>\s*<))", re.IGNORECASE)


def detect_file_type(head: bytes) -> str | None:
    """Return the type of the file that starts with these bytes, in words, or None if it is plain text or unknown."""
    for file_type, signature in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return file_type
    # Markup is ASCII, so dropping all other bytes removes any byte-order mark, and the zeros of UTF-16 or UTF-32.
    text = head.replace(b"\0", b"").decode("ascii", errors="ignore").lstrip()
    if _MARKUP.match(text):
        root = _FIRST_ELEMENT.search(re.sub(r"<!--.*?(-->|\Z)", "", text, flags=re.DOTALL))
        return _TYPE_BY_XML_ROOT.get(root[1].lower() if root else "", XML)
    return JSON if re.match(r"\{|\[\s*[\[{]", text) else None
