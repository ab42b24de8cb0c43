"""Writes runs as JUnit XML: a test suite for each run, and a test case for each of its checks."""

from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

from ctrl_core.errors import InputError
from ctrl_core.files.schema import FORMAT
from ctrl_core.files.text import sanitise_for_xml
from hil.scoring.results import format_value
from hil.scoring.summary import Summary


def check_junit_path(path: Path | None) -> None:
    """Refuse a `--junit` path that is a folder, or a file that holds anything but JUnit XML.

    Continuous integration names the same file each time, so an earlier JUnit file may be replaced.
    """
    if path and path.is_dir():
        raise InputError(f"{path}: --junit: it is a folder; name a file")
    if path and path.is_file() and path.stat().st_size:
        with path.open("rb") as file:
            if b"<testsuite" not in file.read(1000):
                raise InputError(f"{path}: --junit: it exists, and is not JUnit XML; name a new file")


def write_junit(summaries: list[Summary], path: Path) -> None:
    """Write the checks of these runs as a JUnit XML file."""
    root = Element("testsuites", name="planesman")
    for summary in summaries:
        name, checks = summary["scenario"], summary["checks"]
        failures = sum(not check["passed"] for check in checks)
        counts = {
            "tests": str(len(checks)),
            "failures": str(failures),
            "time": f"{summary['wall_time_s']:.3f}",
        }
        suite = SubElement(root, "testsuite", {"name": name, **counts})
        SubElement(SubElement(suite, "properties"), "property", name="format", value=str(FORMAT))
        for check in checks:
            case = SubElement(suite, "testcase", classname=name, name=check["name"])
            if not check["passed"]:
                message = f"{format_value(check['value'])}, wanted {check['wanted']}"
                SubElement(case, "failure", message=message).text = summary["message"]
    for element in root.iter():
        element.attrib = {key: sanitise_for_xml(value) for key, value in element.attrib.items()}
        element.text = element.text and sanitise_for_xml(element.text)
    indent(root)
    path.parent.mkdir(parents=True, exist_ok=True)
    ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
