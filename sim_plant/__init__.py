"""The stand-in vehicle. Nothing here is public: use the `planesman` command."""
