"""What a forecast would be under other weather, schedules or days off."""
