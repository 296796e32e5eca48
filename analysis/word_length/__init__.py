"""What finite arithmetic does to each of a filter's forms."""
