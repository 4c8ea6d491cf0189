package web

import (
	"net/http"
	"strconv"
	"strings"
	"sync"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/rfid-edge/rfid-edge/event"
)

// metrics serves Prometheus. A gateway that nobody scrapes never builds the registry.
func metrics(g Gateway) http.HandlerFunc {
	handler := sync.OnceValue(func() http.Handler {
		registry := prometheus.NewRegistry()
		registry.MustRegister(collector{g}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
		// A gzip writer holds about 1 MB, to save a few kB a scrape.
		return promhttp.HandlerFor(registry, promhttp.HandlerOpts{DisableCompression: true, MaxRequestsInFlight: 4})
	})
	return func(w http.ResponseWriter, r *http.Request) { handler().ServeHTTP(w, r) }
}

// collector turns one status into metrics, so the path of a read pays nothing for them.
type collector struct{ gateway Gateway }

// Describe sends nothing, which lets Collect describe each metric where it takes its value.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	s, m := c.gateway.Status(), samples{out: out}
	m.with("gateway", s.Gateway).with("version", s.Version).gauge("info", "The gateway's name and version.", 1)
	m.gauge("healthy", "1 unless the pipeline is stuck.", oneIf[c.gateway.Healthy() == nil])
	m.gauge("uptime_seconds", "Time since the agent started.", float64(s.UptimeS))
	m.gauge("clock_unset", "1 while the system clock is implausible.", oneIf[s.ClockUnset])
	if s.ClockSynced.Set {
		m.gauge("clock_synced", "1 while the system calls its clock synchronised.", oneIf[s.ClockSynced.Value])
	}
	if s.Uplink.State != "" {
		m.uplink(s.Uplink)
	}
	for name, u := range s.AllUplinks() {
		m.with("uplink", name).eachUplink(u)
	}
	m.buffer(s.Buffer)
	for name, r := range s.Readers {
		m.with("reader", name).reader(r)
	}
	for _, a := range s.Areas {
		m.with("area", a.Area).gauge("area_occupancy", "People inside.", float64(a.Occupancy))
	}
	for name, r := range s.Rules {
		m.with("rule", name).gauge("rule_fault", "1 while the rule cannot fire.", oneIf[r.State == event.Fault])
		m.with("rule", name).counter("rule_firings_total", "Firings.", r.Firings)
		m.with("rule", name).counter("rule_failures_total", "Firings in which a command failed.", r.Failures)
	}
	for zone, tags := range s.Zones {
		m.with("zone", zone).gauge("zone_tags", "Tags present, in presence mode.", float64(tags))
	}
}

var oneIf = map[bool]float64{true: 1}

func (m samples) uplink(u event.UplinkStatus) {
	m.gauge("uplink_up", "1 while the broker is connected.", oneIf[u.State == event.Online])
	m.gauge("uplink_stalled", "1 while the broker is connected and takes no events.", oneIf[u.Stalled])
	m.counter("uplink_connects_total", "Connections made to the broker.", u.Connects)
	m.counter("uplink_published_events_total", "Events that the broker acknowledged.", u.Published)
}

// eachUplink has names of its own, as a label on the first uplink's metrics would break queries of them.
func (m samples) eachUplink(u event.UplinkStatus) {
	m.gauge("uplinks_up", "1 while the uplink is connected.", oneIf[u.State == event.Online])
	m.gauge("uplinks_stalled", "1 while the uplink is connected and takes no events.", oneIf[u.Stalled])
	m.gauge("uplinks_backlog_events", "Events that the uplink has yet to deal with.", float64(u.Backlog))
	m.gauge("uplinks_oldest_age_seconds", "Age of the oldest of them.", float64(u.OldestAgeS))
	m.counter("uplinks_connects_total", "Connections made.", u.Connects)
	m.counter("uplinks_published_events_total", "Events that the receiver acknowledged.", u.Published)
	m.counter("uplinks_lost_events_total", "Events that this uplink alone missed.", u.Lost)
}

func (m samples) buffer(b event.BufferStatus) {
	m.gauge("buffer_backlog_events", "Events not yet delivered.", float64(b.Backlog))
	m.gauge("buffer_oldest_age_seconds", "Age of the oldest undelivered event.", float64(b.OldestAgeS))
	m.gauge("buffer_fill_ratio", "The backlog's share of the buffer.", b.Fill)
	m.gauge("buffer_size_bytes", "The buffer's size limit.", float64(b.SizeBytes))
	m.gauge("buffer_full", "1 while the buffer takes no new events.", oneIf[b.Full])
	m.gauge("buffer_failing", "1 while writes to the buffer fail.", oneIf[b.Error != ""])
	m.counter("buffer_commits_total", "Commits to disk.", b.Commits)
	m.counter("buffer_lost_events_total", "Events that could not be kept.", b.Lost)
	if b.WrittenBytes.Set {
		m.counter("disk_written_bytes_total", "Bytes that the agent has sent to disk.", b.WrittenBytes.Value)
	}
	if b.WrittenPerDay.Set {
		m.gauge("disk_written_per_day_bytes", "Bytes written a day, at the pace of the last day.", float64(b.WrittenPerDay.Value))
	}
	if b.FullInS.Set {
		m.gauge("buffer_full_in_seconds", "Time until the buffer is full; absent unless the backlog grows.", float64(b.FullInS.Value))
	}
}

func (m samples) reader(r event.ReaderStatus) {
	m.with("protocol", r.Protocol).with("model", r.Model).with("firmware", r.Firmware).gauge("reader_info", "What the device is.", 1)
	m.gauge("reader_up", "1 while the device answers.", oneIf[r.State != event.Offline])
	m.gauge("reader_fault", "1 while the device answers but a part of it does not work.", oneIf[r.State == event.Fault])
	m.gauge("reader_reading", "1 while the device is looking for tags.", oneIf[r.Reading])
	m.counter("reader_connects_total", "Connections made to the device.", r.Connects)
	m.counter("reader_bad_bytes_total", "Bytes that were part of no frame.", r.BadBytes)
	m.counter("reader_bad_frames_total", "Frames that made no sense.", r.BadFrames)
	m.counter("reader_reads_total", "Tag reads.", r.Reads)
	m.counter("reader_filtered_reads_total", "Reads dropped by the read filters.", r.Filtered)
	m.counter("reader_folded_reads_total", "Reads and repeats that made no event.", r.Folded)
	m.counter("reader_events_total", "Events made.", r.Events)
	m.counter("reader_alarms_total", "Anti-theft alarms.", r.AlarmCount)
	const passed = "People who went through a gate."
	m.with("direction", event.In).counter("reader_passages_total", passed, r.PeopleIn)
	m.with("direction", event.Out).counter("reader_passages_total", passed, r.PeopleOut)
	for antenna, reads := range r.Antennas {
		m.with("antenna", strconv.Itoa(antenna)).counter("antenna_reads_total", "Tag reads by antenna.", reads)
	}
	if !r.LastRead.IsZero() {
		m.gauge("reader_last_read_timestamp_seconds", "When the last tag was read.", float64(r.LastRead.Unix()))
	}
}

// samples sends metrics that share some labels.
type samples struct {
	out           chan<- prometheus.Metric
	names, values []string
}

func (m samples) with(name, value string) samples {
	n := len(m.names)
	// A device's strings may be any bytes, and a label must be UTF-8.
	return samples{m.out, append(m.names[:n:n], name), append(m.values[:n:n], strings.ToValidUTF8(value, "\uFFFD"))}
}

func (m samples) gauge(name, help string, value float64) {
	m.send(name, help, prometheus.GaugeValue, value)
}

func (m samples) counter(name, help string, value uint64) {
	m.send(name, help, prometheus.CounterValue, float64(value))
}

func (m samples) send(name, help string, kind prometheus.ValueType, value float64) {
	m.out <- prometheus.MustNewConstMetric(prometheus.NewDesc("rfid_"+name, help, m.names, nil), kind, value, m.values...)
}
