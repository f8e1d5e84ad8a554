# Row by row.
