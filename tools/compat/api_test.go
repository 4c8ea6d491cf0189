package compat

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"reflect"
	"strings"
	"testing"
)

const module = "github.com/rfid-edge/rfid-edge/"

func output(t *testing.T, program string, args ...string) string {
	t.Helper()
	out, err := exec.Command(program, args...).Output()
	if err != nil {
		t.Fatalf("%s %s: %v", program, args, err)
	}
	return string(out)
}

// goAPI lists what the public packages export, with the JSON name of each field that has one.
func goAPI(t *testing.T) (lines []string) {
	compiled := map[string]string{}
	var public []string
	for line := range strings.Lines(output(t, "go", "list", "-export", "-deps", "-f", "{{.ImportPath}}|{{.Name}}|{{.Dir}}|{{.Export}}", module+"...")) {
		f := strings.Split(strings.TrimSpace(line), "|")
		compiled[f[0]] = f[3]
		path, ours := strings.CutPrefix(f[0], module)
		if ours {
			_, _ = os.ReadDir(f[2]) // go test reuses a result until a folder that the test looked at has changed
		}
		if ours && f[1] != "main" && !strings.Contains(path, "internal") && !strings.HasPrefix(path, "tools/") {
			public = append(public, f[0])
		}
	}
	load := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(compiled[path]) })
	for _, path := range public {
		pkg, err := load.Import(path)
		check(t, err)
		for _, name := range pkg.Scope().Names() {
			if o := pkg.Scope().Lookup(name); o.Exported() {
				for _, fact := range describe(o) {
					lines = append(lines, "go "+strings.TrimPrefix(path, module)+"."+name+fact)
				}
			}
		}
	}
	return lines
}

func describe(o types.Object) (facts []string) {
	if c, ok := o.(*types.Const); ok {
		return []string{" " + spell(o.Type()) + " = " + c.Val().ExactString()}
	}
	if _, ok := o.(*types.TypeName); !ok {
		return []string{" " + spell(o.Type())}
	}
	if s, ok := o.Type().Underlying().(*types.Struct); ok {
		facts = append(facts, " struct")
		if types.Comparable(s) {
			facts = append(facts, " comparable")
		}
		for i := range s.NumFields() {
			fact := "." + s.Field(i).Name() + " " + spell(s.Field(i).Type())
			if name, _, _ := strings.Cut(reflect.StructTag(s.Tag(i)).Get("json"), ","); name != "" {
				fact += " json:" + name
			}
			if s.Field(i).Exported() {
				facts = append(facts, fact)
			}
		}
	} else {
		// An interface is one line, since a further method breaks those who implement it.
		facts = append(facts, " "+spell(o.Type().Underlying()))
	}
	for m := range types.NewMethodSet(types.NewPointer(o.Type())).Methods() {
		if m.Obj().Exported() {
			facts = append(facts, "."+m.Obj().Name()+" "+spell(m.Type()))
		}
	}
	return facts
}

// spell leaves out the names of parameters, which no caller depends on.
func spell(t types.Type) string {
	var parts []string
	switch t := t.(type) {
	case *types.Signature:
		params := spell(t.Params())
		if t.Variadic() {
			params += "..."
		}
		return fmt.Sprintf("func(%s) (%s)", params, spell(t.Results()))
	case *types.Tuple:
		for v := range t.Variables() {
			parts = append(parts, spell(v.Type()))
		}
		return strings.Join(parts, ", ")
	case *types.Interface:
		for m := range t.Methods() {
			parts = append(parts, m.Name()+" "+spell(m.Type()))
		}
		if t.IsMethodSet() {
			return "interface{" + strings.Join(parts, "; ") + "}"
		}
	}
	return types.TypeString(t, func(p *types.Package) string { return strings.TrimPrefix(p.Path(), module) })
}
