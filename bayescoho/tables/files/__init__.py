"""Files as text: sheets, workbooks, and what a cell says."""
