"""How to talk on the vehicle. Nothing here is public: use the `planesman` command."""
