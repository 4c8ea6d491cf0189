package presence

// queue is a heap of all tags by due time. A read leaves it alone: Tick finds the tag not yet gone and puts it back.
type queue []*tag

func (q queue) Len() int           { return len(q) }
func (q queue) Less(i, j int) bool { return q[i].due < q[j].due }

func (q queue) Swap(i, j int) {
	q[i], q[j] = q[j], q[i]
	q[i].slot, q[j].slot = int32(i), int32(j)
}

func (q *queue) Push(x any) {
	g := x.(*tag)
	g.slot = int32(len(*q))
	*q = append(*q, g)
}

func (q *queue) Pop() any {
	last := len(*q) - 1
	g := (*q)[last]
	(*q)[last] = nil
	*q = (*q)[:last]
	return g
}
