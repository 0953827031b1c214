"""Tables, as text or in a spreadsheet."""
