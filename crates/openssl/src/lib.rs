//! Links OpenSSL for librdkafka. The build script does all the work.
