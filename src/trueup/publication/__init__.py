"""The workbook that an office puts on its website."""
