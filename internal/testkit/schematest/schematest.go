// Package schematest checks messages against the JSON Schemas in docs/schemas.
package schematest

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"

	"github.com/santhosh-tekuri/jsonschema/v6"
)

const base = "file:///schemas/"

// object is a JSON object as the validator decodes it.
type object = map[string]any

// Set is a folder of schemas, by file name.
type Set map[string]*jsonschema.Schema

// Published loads the schemas as subscribers get them.
func Published(dir fs.FS) (Set, error) {
	return load(dir, func(object) {})
}

// Closed loads the schemas so that they refuse any field that they do not list.
// The published ones must not, as later releases add fields.
func Closed(dir fs.FS) (Set, error) {
	return load(dir, closeObjects)
}

func closeObjects(schema object) {
	// A schema with allOf leaves the full list of fields to its parts.
	if schema["type"] == "object" && schema["properties"] != nil && schema["allOf"] == nil {
		schema["additionalProperties"] = false
	}
	for _, member := range schema {
		if inner, ok := member.(object); ok {
			closeObjects(inner)
		}
	}
}

func load(dir fs.FS, edit func(object)) (Set, error) {
	names, err := fs.Glob(dir, "*.json")
	if err != nil {
		return nil, err
	}
	compiler := jsonschema.NewCompiler()
	compiler.AssertFormat()
	for _, name := range names {
		data, err := fs.ReadFile(dir, name)
		if err != nil {
			return nil, err
		}
		value, err := jsonschema.UnmarshalJSON(bytes.NewReader(data))
		schema, ok := value.(object)
		if !ok {
			return nil, errors.Join(fmt.Errorf("%s is not a JSON object", name), err)
		}
		edit(schema)
		if err := compiler.AddResource(base+name, schema); err != nil {
			return nil, err
		}
	}
	set := Set{}
	for _, name := range names {
		if set[name], err = compiler.Compile(base + name); err != nil {
			return nil, err
		}
	}
	return set, nil
}

// Check returns an error unless the message meets the named schema.
func (s Set) Check(name string, message []byte) error {
	if s[name] == nil {
		return fmt.Errorf("there is no schema %s", name)
	}
	value, err := jsonschema.UnmarshalJSON(bytes.NewReader(message))
	if err == nil {
		err = s[name].Validate(value)
	}
	if err != nil {
		return fmt.Errorf("%.2000s: %w", message, err)
	}
	return nil
}
