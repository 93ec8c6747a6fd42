from hypothesis import HealthCheck, settings

# Seeded, and without deadlines, which compilation would break.
settings.register_profile(
    "fasthedge",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("fasthedge")
