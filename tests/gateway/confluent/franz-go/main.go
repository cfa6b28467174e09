// Command franz-go drives a registry with franz-go's client, and panics at the first wrong answer.
//
// Its arguments are the registry's URL, a principal and its token.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"reflect"

	"github.com/twmb/franz-go/pkg/sr"
)

var ctx = context.Background()

func must[T any](value T, err error) T {
	equal(err, nil)
	return value
}

func equal[T any](got, want T) {
	if !reflect.DeepEqual(got, want) {
		panic(fmt.Sprintf("got %+v, want %+v", got, want))
	}
}

func refused(err error, code int) {
	var refusal *sr.ResponseError
	if !errors.As(err, &refusal) || refusal.ErrorCode != code {
		panic(fmt.Sprintf("got %v, want the code %d", err, code))
	}
}

func ride(fields string) sr.Schema {
	return sr.Schema{Schema: `{"type":"record","name":"Ride","fields":[` + fields + `]}`}
}

func versions(client *sr.Client) {
	const subject = "abc.rides"
	old, next := ride(``), ride(`{"name":"km","type":"long","default":0}`)
	first := must(client.CreateSchema(ctx, subject, old))
	second := must(client.CreateSchema(ctx, subject, next))
	equal([]int{first.Version, second.Version}, []int{1, 2})
	equal(must(client.LookupSchema(ctx, subject, old)), first)
	equal(must(client.SchemaByVersion(ctx, subject, -1)), second)
	equal(must(client.Schemas(ctx, subject)), []sr.SubjectSchema{first, second})
	equal(must(client.AllSchemas(sr.WithParams(ctx, sr.LatestOnly))), []sr.SubjectSchema{second})
	equal(must(client.SubjectVersions(sr.WithParams(ctx, sr.Offset(1), sr.Limit(1)), subject)), []int{2})
	equal(must(client.SchemaByID(ctx, first.ID)), old)
	equal(must(client.SchemaTextByID(ctx, first.ID)), old.Schema)
	equal(must(client.SchemaTextByVersion(ctx, subject, 2)), next.Schema)
	equal(must(client.SchemaByGUID(ctx, second.GUID)).Schema, next)
	equal(must(client.SchemaIDsByGUID(ctx, second.GUID))[0].ID, second.ID)
	equal(must(client.SubjectsByID(ctx, first.ID)), []string{subject})

	strict := ride(`{"name":"km","type":"long"}`)
	equal(must(client.CheckCompatibility(ctx, subject, -1, strict)).Is, true)
	level := sr.SetCompatibility{Level: sr.CompatBackwardTransitive}
	equal(client.SetCompatibility(ctx, level, subject)[0].Err, nil)
	equal(client.Compatibility(ctx, subject)[0].Level, level.Level)
	verdict := must(client.CheckCompatibility(sr.WithParams(ctx, sr.Verbose), subject, -2, strict))
	equal([]bool{verdict.Is, len(verdict.Messages) > 0}, []bool{false, true})
	_, err := client.CreateSchema(ctx, subject, strict)
	refused(err, 40901)
	equal(client.ResetCompatibility(ctx, subject)[0].Err, nil)
	equal(client.Compatibility(ctx)[0].Level, sr.CompatBackward)

	equal(client.DeleteSchema(ctx, subject, 2, sr.SoftDelete), nil)
	equal(must(client.SubjectVersions(ctx, subject)), []int{1})
	equal(must(client.DeleteSubject(ctx, subject, sr.SoftDelete)), []int{1})
	equal(must(client.Subjects(sr.WithParams(ctx, sr.ShowDeleted))), []string{subject})
	equal(must(client.DeleteSubject(ctx, subject, sr.HardDelete)), []int{1, 2})
	equal(must(client.SchemaByID(ctx, second.ID)), next)
}

func references(client *sr.Client) {
	const subject = "abc.shop/money.proto"
	money := sr.Schema{Type: sr.TypeProtobuf, Schema: `syntax = "proto3"; message Money {}`}
	must(client.CreateSchema(ctx, subject, money))
	order := sr.Schema{
		Type:           sr.TypeProtobuf,
		Schema:         `syntax = "proto3"; import "money.proto"; message Order { Money total = 1; }`,
		References:     []sr.SchemaReference{{Name: "money.proto", Subject: subject, Version: 1}},
		SchemaMetadata: &sr.SchemaMetadata{Properties: map[string]string{"owner": "shop"}},
	}
	created := must(client.CreateSchema(ctx, "abc.order", order))
	equal(created.Schema, order)
	equal(must(client.SchemaReferences(ctx, subject, 1)), []sr.SubjectSchema{created})
	refused(client.DeleteSchema(ctx, subject, 1, sr.SoftDelete), 42206)
}

func imports(vendor, operator *sr.Client) {
	const subject = "abc.moved"
	schema := sr.Schema{Type: sr.TypeJSON, Schema: `{"type":"object"}`}
	equal(operator.SetMode(ctx, sr.ModeImport, subject)[0].Err, nil)
	equal(vendor.Mode(ctx, subject)[0].Mode, sr.ModeImport)
	_, err := vendor.CreateSchemaWithIDAndVersion(ctx, subject, schema, 500, 4)
	refused(err, 40301)
	moved := must(operator.CreateSchemaWithIDAndVersion(ctx, subject, schema, 500, 4))
	equal([]int{moved.ID, moved.Version}, []int{500, 4})
	equal(operator.ResetMode(ctx, subject)[0].Err, nil)
}

func main() {
	vendor := must(sr.NewClient(sr.URLs(os.Args[1]), sr.BasicAuth(os.Args[2], os.Args[3])))
	equal(len(must(vendor.SupportedTypes(ctx))), 3)
	equal(must(vendor.Contexts(ctx)), []string{"."})
	versions(vendor)
	references(vendor)
	imports(vendor, must(sr.NewClient(sr.URLs(os.Args[1]))))
}
