"""Where the data are in a sheet, and how they come to one row for each population and year."""
