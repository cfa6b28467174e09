// Does the jobs of ../README.md with franz-go.
package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"log"
	"os"
	"strconv"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sasl/plain"
)

type job struct {
	Settings map[string]string
	Topic    string
	Count    int
	Rounds   []struct {
		Values []string
		Commit bool
	}
}

type object = map[string]any

var codecs = map[string]kgo.CompressionCodec{
	"gzip":   kgo.GzipCompression(),
	"snappy": kgo.SnappyCompression(),
	"lz4":    kgo.Lz4Compression(),
	"zstd":   kgo.ZstdCompression(),
}

func main() {
	var jobs []job
	check(json.NewDecoder(os.Stdin).Decode(&jobs))
	var results [][]object
	for _, job := range jobs {
		if job.Rounds != nil {
			results = append(results, produce(context.Background(), job))
		} else {
			results = append(results, consume(context.Background(), job))
		}
	}
	check(json.NewEncoder(os.Stdout).Encode(results))
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func connect(settings map[string]string, options ...kgo.Opt) *kgo.Client {
	add := func(more ...kgo.Opt) { options = append(options, more...) }
	add(kgo.DisableClientMetrics(), kgo.ProducerBatchCompression(codecs[settings["compression.type"]]))
	for name, value := range settings {
		switch name {
		case "bootstrap.servers":
			add(kgo.SeedBrokers(value))
		case "sasl.username":
			add(kgo.SASL(plain.Auth{User: value, Pass: settings["sasl.password"]}.AsMechanism()))
		case "ssl.ca.location":
			roots := x509.NewCertPool()
			roots.AppendCertsFromPEM(must(os.ReadFile(value)))
			add(kgo.DialTLSConfig(&tls.Config{RootCAs: roots}))
		case "acks":
			acks := map[string]kgo.Acks{"0": kgo.NoAck(), "1": kgo.LeaderAck()}
			add(kgo.RequiredAcks(acks[value]), kgo.DisableIdempotentWrite())
		case "linger.ms":
			add(kgo.ProducerLinger(must(time.ParseDuration(value + "ms"))))
		case "batch.size":
			add(kgo.ProducerBatchMaxBytes(int32(must(strconv.Atoi(value)))))
		case "transactional.id":
			add(kgo.TransactionalID(value))
		case "group.id":
			add(kgo.ConsumerGroup(value), kgo.DisableAutoCommit())
		case "max.partition.fetch.bytes":
			add(kgo.FetchMaxPartitionBytes(int32(must(strconv.Atoi(value)))))
		case "isolation.level":
			if value == "read_committed" {
				add(kgo.FetchIsolationLevel(kgo.ReadCommitted()))
			}
		}
	}
	return must(kgo.NewClient(options...))
}

func produce(ctx context.Context, job job) []object {
	results := []object{}
	_, isTransactional := job.Settings["transactional.id"]
	client := connect(job.Settings, kgo.DefaultProduceTopic(job.Topic))
	defer client.Close()
	for _, round := range job.Rounds {
		if isTransactional {
			check(client.BeginTransaction())
		}
		reports := make([]object, len(round.Values))
		commit := isTransactional && round.Commit
		for index, value := range round.Values {
			client.Produce(ctx, kgo.StringRecord(value), func(record *kgo.Record, err error) {
				if err == nil {
					reports[index] = object{"offset": record.Offset}
					return
				}
				// franz-go leaves it to the application to abort after a failed record.
				reports[index], commit = object{"error": err.Error()}, false
			})
		}
		check(client.Flush(ctx))
		if isTransactional {
			check(client.EndTransaction(ctx, kgo.TransactionEndTry(commit)))
		}
		results = append(results, object{"reports": reports, "committed": commit})
	}
	return results
}

func consume(ctx context.Context, job job) (records []object) {
	client := connect(job.Settings, kgo.ConsumeTopics(job.Topic))
	defer client.Close()
	for len(records) < job.Count {
		fetches := client.PollFetches(ctx)
		check(fetches.Err())
		for _, record := range fetches.Records() {
			records = append(records, object{"offset": record.Offset, "value": string(record.Value)})
		}
	}
	check(client.CommitUncommittedOffsets(ctx))
	return records
}
