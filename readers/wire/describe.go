package wire

// Description is a field as the command listing and the reference show it.
type Description struct {
	Name     string        `json:"name"`
	Type     string        `json:"type"`
	Allowed  string        `json:"allowed,omitempty"`
	Required bool          `json:"required"`
	Default  Value         `json:"default,omitzero"`
	Secret   bool          `json:"secret,omitempty"`
	Doc      string        `json:"doc,omitempty"`
	Fields   []Description `json:"fields,omitempty"`
}

// Describe lists the fields that people give or see.
func Describe(fields []Field) []Description {
	described := []Description{}
	for _, f := range fields {
		if !f.visible() {
			continue
		}
		d := Description{
			Name:     f.Name,
			Type:     string(f.Type.Kind),
			Allowed:  f.Type.Hint,
			Required: !f.optional && !f.fallback.Present() && f.derive == nil,
			Default:  f.fallback,
			Secret:   f.secret,
			Doc:      f.doc,
			Fields:   Describe(f.Type.members()),
		}
		if item := f.Type.Item; item != nil {
			d.Type += " of " + string(item.Kind)
			if item.Hint != "" {
				d.Allowed += ", each " + item.Hint
			}
		}
		described = append(described, d)
	}
	return described
}

// members returns the fields of an object, or of a list's objects.
func (t Type) members() []Field {
	if t.Item != nil {
		return t.Item.members()
	}
	return t.Fields
}

func (t Type) summary() string {
	if t.Hint == "" {
		return string(t.Kind)
	}
	return string(t.Kind) + ": " + t.Hint
}
