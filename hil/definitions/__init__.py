"""The definitions of tests: scenarios, suites and campaigns, with the built-in suites and campaigns."""
