"""Small parts that know no model: errors, dates, schedules, formulas and numerical tools."""
