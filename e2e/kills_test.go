package e2e

import (
	"flag"
	"math/rand/v2"
	"strings"
	"testing"
	"time"
)

var (
	killCount = flag.Int("kills", 20, "how often TestKillsLoseAndDoubleNothing kills each agent; the power is cut a tenth as often")
	faultSeed = flag.Uint64("seed", 1, "the seed for the moments of kills and power cuts")
)

func seeded() *rand.Rand { return rand.New(rand.NewPCG(*faultSeed, 0)) }

// awaitMoment lets a new agent run until a random moment: one time in four
// during its start, and else once it is acknowledging both devices.
func (p *premises) awaitMoment(random *rand.Rand) {
	p.t.Helper()
	if random.IntN(4) > 0 {
		p.awaitAcks(1)
	}
	time.Sleep(time.Duration(random.Int64N(int64(120 * time.Millisecond))))
	select {
	case <-p.agent.exited:
		p.t.Fatalf("the agent exited by itself: %v", p.agent.process.ProcessState)
	default:
	}
}

func (p *premises) surviveKills(kills int, pace pace) {
	p.t.Helper()
	stop, random := p.traffic(pace), seeded()
	for range kills {
		p.agent.start()
		p.awaitMoment(random)
		p.agent.kill()
	}
	stop()
	p.agent.start()
	p.audit()
}

func TestKillsLoseAndDoubleNothing(t *testing.T) {
	t.Parallel()
	together(t, map[string]string{"mqtt": "mqtt", "nats": "nats", "mosquitto": "mosquitto", mqtt5: mqtt5}, func(t *testing.T, name string) {
		u := startUplink(t, name)
		p := newPremises(t, u, settingsFor(name))
		p.surviveKills(*killCount, steadyTraffic)
		if name == "nats" {
			p.wantEachOnce(storedEvents(t, u.url, p.agent))
		}
		p.sub.mu.Lock()
		defer p.sub.mu.Unlock()
		dock := p.dock.Counts()
		t.Logf("%d kills: NRP had %d reads acknowledged and sent %d again, the gate had %d records acknowledged; %d events came, and %d repeats",
			*killCount, dock.Acked, dock.Sent-dock.Acked, p.acked.size()-dock.Acked, len(p.sub.first), p.sub.repeats)
	})
}

// Each tag is read many times, so one id for it means that the window outlasts the kills.
func TestKillsLeaveOneEventPerTagWhenDeduplicating(t *testing.T) {
	t.Parallel()
	together(t, map[string]string{"window": "window", "presence": "presence"}, func(t *testing.T, mode string) {
		p := newPremises(t, startUplink(t, "nats"), settings{"RFID_DEDUP": mode, "RFID_DEDUP_WINDOW": "1h", "RFID_LEAVE_AFTER": "1h"})
		p.surviveKills(20, pace{every: 10 * time.Millisecond, reads: 2, repeats: 6})
	})
}

// The smallest buffer wraps round and takes checkpoints all the time.
func TestKillsLoseNothingWhileTheBufferWrapsRound(t *testing.T) {
	t.Parallel()
	p := newPremises(t, startUplink(t, "nats"), settings{"RFID_BUFFER_SIZE": "1MiB", "RFID_BATCH": "100"})
	stop, random := p.traffic(heavyTraffic), seeded()
	for wrapped := 0; wrapped < 5; {
		p.agent.start()
		if p.agent.awaitReady().Buffer.FirstSeq > 1 {
			wrapped++
		}
		p.awaitAcks(1000)
		p.awaitMoment(random)
		p.agent.kill()
	}
	stop()
	p.agent.start()
	p.audit()
}

func TestSIGTERMUnderLoadStopsCleanly(t *testing.T) {
	t.Parallel()
	together(t, bothProtocols, func(t *testing.T, name string) {
		p := newPremises(t, startUplink(t, name), nil)
		stop := p.traffic(steadyTraffic)
		for _, fault := range []func(){p.proxy.Heal, p.proxy.Withhold, p.proxy.Refuse} {
			p.agent.start()
			p.agent.awaitReady()
			fault()
			p.awaitAcks(100)
			p.agent.stop() // which the agent fails by itself after 5 s
			p.proxy.Cut()
			p.proxy.Heal()
		}
		stop()
		p.agent.start()
		p.audit()
		if strings.Contains(p.agent.logs.String(), "level=ERROR") {
			t.Error("the log has an error")
		}
	})
}
