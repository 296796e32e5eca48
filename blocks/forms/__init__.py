"""The textbook's filter forms, as graphs of delays, gains and adders."""
