//! Runs the pipeline on a paused clock, with fake sources and sinks.
