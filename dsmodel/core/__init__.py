"""Arrays, intervals, domains and scalar functions: what every stage shares."""
