"""Tables of numbers as spreadsheets save them, in text or as workbooks."""
