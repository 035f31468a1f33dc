"""Maps of the regions, from the GeoJSON file of `report.map`.

geojson.py      reads and checks the file. The Snakefile imports it, so it has no pandas
outlines.py     projects and simplifies the outlines
chart.py        draws them
region_map.py   decides which regions are coloured
"""
