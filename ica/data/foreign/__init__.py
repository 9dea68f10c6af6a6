"""Other tools' files. Each reader gives long tables, the settings that the files state, and notes on the rest."""
