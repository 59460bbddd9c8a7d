"""What people read: `check`, the report and the study."""
