"""Files with a row for each interval of time: a contact centre's forecast, or rates for a timeline."""
