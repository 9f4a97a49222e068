from bigswitch.ingest.family_assembly import assemble as assemble  # FORWARD
