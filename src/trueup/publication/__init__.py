"""The workbook that an office puts on its website, and the SDMX that it transmits."""
