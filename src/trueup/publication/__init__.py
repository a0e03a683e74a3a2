"""What an office puts out: the workbook, the quality report, charts and SDMX."""
