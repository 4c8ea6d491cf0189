package readers

// Groups sorts readers into those that share a line or a port, and so can only be started and stopped together.
func Groups(configs []Config) (groups [][]Config) {
	index := map[string]int{}
	for _, c := range configs {
		i, known := index[c.Link.place()]
		if !known {
			i, index[c.Link.place()], groups = len(groups), len(groups), append(groups, nil)
		}
		groups[i] = append(groups[i], c)
	}
	return groups
}
