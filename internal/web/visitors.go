package web

import (
	"net/http"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge"
)

// visitors is the answer of /api/visitors: the latest steps of all areas together, those with nobody too.
type visitors struct {
	By    string        `json:"by"`
	Steps []visitorStep `json:"steps"`
}

type visitorStep struct {
	Start time.Time `json:"start"`
	In    int       `json:"in"`
	Out   int       `json:"out"`
}

var visitorSteps = map[string]struct {
	step   bridge.Step
	length time.Duration
	count  int
}{"hour": {bridge.Hour, time.Hour, 72}, "day": {bridge.Day, 24 * time.Hour, 60}, "week": {bridge.Week, 7 * 24 * time.Hour, 57}}

func visitorsChart(g Gateway) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		answer := visitors{By: r.URL.Query().Get("by"), Steps: []visitorStep{}}
		by, known := visitorSteps[answer.By]
		if !known {
			http.Error(w, "by must be hour, day or week", http.StatusBadRequest)
			return
		}
		now := g.Status().Time.Time
		for _, v := range g.Visitors(time.Time{}, time.Time{}, by.step) {
			if now.Sub(v.Start) > time.Duration(by.count)*by.length || v.Start.After(now) {
				continue
			}
			answer.fillTo(v.Start, by.length)
			if n := len(answer.Steps); n == 0 || !answer.Steps[n-1].Start.Equal(v.Start) {
				answer.Steps = append(answer.Steps, visitorStep{Start: v.Start})
			}
			last := &answer.Steps[len(answer.Steps)-1]
			last.In, last.Out = last.In+v.In, last.Out+v.Out
		}
		answer.fillTo(now.Add(by.length/2), by.length)
		writeJSON(w, answer)
	}
}

// fillTo adds the empty steps before a time. Summer time makes some longer and some shorter.
func (v *visitors) fillTo(t time.Time, length time.Duration) {
	for len(v.Steps) > 0 {
		last := v.Steps[len(v.Steps)-1].Start
		next := last.AddDate(0, 0, int(length.Hours())/24).Add(length % (24 * time.Hour))
		if t.Sub(next) < length/2 {
			return
		}
		v.Steps = append(v.Steps, visitorStep{Start: next})
	}
}
