// Writes and reads through the proxy with nats.go, and prints what it saw.
//
// Usage: nats-go URL CA_FILE [tls-first]
package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"log"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	order    = "gts.abc.shop.orders.placed.v1.1~"
	salary   = "gts.abc.staff.pay.salary.v1.0~"
	patience = time.Minute
	orders   = 10
)

type report map[string]any

var asyncErrors = make(chan string, 1000)

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func event(kind string, cents any) []byte {
	return must(json.Marshal(report{"type": kind, "cents": cents}))
}

func field(data []byte, name string) any {
	var fields report
	check(json.Unmarshal(data, &fields))
	return fields[name]
}

func connect(user string) *nats.Conn {
	options := []nats.Option{
		nats.UserInfo(user, user+"-token"),
		nats.Timeout(patience),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { asyncErrors <- err.Error() }),
	}
	if strings.HasPrefix(os.Args[1], "tls") || strings.HasPrefix(os.Args[1], "wss") {
		options = append(options, nats.RootCAs(os.Args[2]))
	}
	if slices.Contains(os.Args, "tls-first") {
		options = append(options, nats.TLSHandshakeFirst())
	}
	return must(nats.Connect(os.Args[1], options...))
}

func write(ctx context.Context, shop *nats.Conn, seen report) {
	js := must(jetstream.New(shop))
	for cents := 1; cents <= 3*orders; cents++ {
		kind := salary
		if cents%3 == 2 {
			kind = order
		}
		must(js.Publish(ctx, "events.a", event(kind, cents)))
	}
	var refusal *jetstream.APIError
	if _, err := js.Publish(ctx, "events.a", event(order, "many")); errors.As(err, &refusal) {
		seen["refusal"] = refusal.Description
	}
	check(shop.Publish("events.a", event(order, "many")))
}

func read(ctx context.Context, billing *nats.Conn, seen report) {
	stream := must(must(jetstream.New(billing)).Stream(ctx, "EVENTS"))
	var pulled, ordered, pushed []any
	consumer := must(stream.CreateOrUpdateConsumer(ctx, jetstream.ConsumerConfig{Durable: "billing-pull"}))
	for message := range must(consumer.Fetch(orders, jetstream.FetchMaxWait(patience))).Messages() {
		pulled = append(pulled, field(message.Data(), "cents"))
		check(message.DoubleAck(ctx))
	}
	// An ordered consumer that saw a gap would start anew, here without ever getting past it.
	messages := must(must(stream.OrderedConsumer(ctx, jetstream.OrderedConsumerConfig{})).Messages(jetstream.PullMaxMessages(2)))
	for range orders {
		ordered = append(ordered, field(must(messages.Next()).Data(), "cents"))
	}
	messages.Stop()
	legacy := must(billing.JetStream(nats.MaxWait(patience)))
	subscription := must(legacy.SubscribeSync("events.>", nats.Durable("billing-push"), nats.AckAll(), nats.MaxAckPending(2)))
	for range orders {
		message := must(subscription.NextMsg(patience))
		pushed = append(pushed, field(message.Data, "cents"))
		check(message.Ack())
	}
	seen["pulled"], seen["ordered"], seen["pushed"] = pulled, ordered, pushed
	seen["got"] = field(must(stream.GetMsg(ctx, 2)).Data, "type")
	_, err := stream.GetMsg(ctx, 1)
	seen["hidden"] = errors.Is(err, jetstream.ErrMsgNotFound)
}

func store(ctx context.Context, billing *nats.Conn, seen report) {
	js := must(jetstream.New(billing))
	values := must(js.CreateOrUpdateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: "billing-values"}))
	for _, key := range []string{"a", "b", "c"} {
		must(values.PutString(ctx, key, "text"))
	}
	check(values.Delete(ctx, "a"))
	check(values.Purge(ctx, "b"))
	seen["keys"] = must(values.Keys(ctx))
	objects := must(js.CreateObjectStore(ctx, jetstream.ObjectStoreConfig{Bucket: "billing-objects"}))
	must(objects.PutString(ctx, "file", "old"))
	must(objects.PutBytes(ctx, "file", bytes.Repeat([]byte("x"), 3_000_000)))
	seen["object"] = len(must(objects.GetBytes(ctx, "file")))
}

func main() {
	ctx, cancel := context.WithTimeout(context.Background(), 2*patience)
	defer cancel()
	seen := report{}
	shop, billing := connect("shop"), connect("billing")
	write(ctx, shop, seen)
	read(ctx, billing, seen)
	store(ctx, billing, seen)

	must(billing.QueueSubscribe("live.ask", "billing-workers", func(request *nats.Msg) {
		check(request.Respond([]byte("thanks")))
	}))
	// In a cluster, the subscription takes a moment to reach the other servers.
	for seen["reply"] == nil {
		check(billing.FlushTimeout(patience))
		if reply, err := shop.RequestWithContext(ctx, "live.ask", event(order, 1)); !errors.Is(err, nats.ErrNoResponders) {
			seen["reply"] = string(must(reply, err).Data)
		}
	}
	all := []string{<-asyncErrors}
	for len(asyncErrors) > 0 {
		all = append(all, <-asyncErrors)
	}
	seen["errors"] = all
	check(json.NewEncoder(os.Stdout).Encode(seen))
}
