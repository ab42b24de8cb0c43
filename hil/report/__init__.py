"""Reports, plots and exports of results: self-contained HTML pages, CSV, GeoJSON, KML and JUnit XML."""
