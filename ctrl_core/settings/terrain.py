"""The `[terrain]` table."""

from typing import Annotated, Any, Literal

from pydantic import Field, ValidationInfo, model_validator

from ctrl_core.files.schema import Section, document_folder, locate_file
from ctrl_core.terrain.raster import EPSG_CODE, MAX_WATER_LEVEL_M, ChartSource, DepthUnits, Units


class Terrain(Section):
    """The `[terrain]` table: the bathymetry chart's file, and whatever that file does not say about itself."""

    grid: str
    z: Literal["up", "down"] | None = None
    units: Units | None = None
    z_units: DepthUnits | None = None
    crs: Annotated[str, Field(pattern=EPSG_CODE)] | None = None
    water_level_m: Annotated[float, Field(ge=-MAX_WATER_LEVEL_M, le=MAX_WATER_LEVEL_M)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _resolve_grid_path(cls, given: Any, info: ValidationInfo) -> Any:
        """Return the table with `grid` as an absolute path, if it names a file that exists."""
        name = given.get("grid") if isinstance(given, dict) else None
        if isinstance(name, str) and (path := locate_file(name, document_folder(info))).exists():
            return {**given, "grid": str(path.resolve())}
        return given

    @property
    def source(self) -> ChartSource:
        """The same keys, as the chart readers take them."""
        return ChartSource(**self.document())
