// Package natscli pins the version of the `nats` command-line tool, which the tests build.
package natscli
