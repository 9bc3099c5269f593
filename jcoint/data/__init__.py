"""Reading and checking data, calendars, and the bundled data sets."""
