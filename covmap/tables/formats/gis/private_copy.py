from covmap.tables.formats.gis_files import private_copy as private_copy
