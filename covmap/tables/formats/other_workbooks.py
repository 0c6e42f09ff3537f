from covmap.tables.formats.workbooks import COMPOUND_FILE_MARK as COMPOUND_FILE_MARK
