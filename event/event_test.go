package event

import (
	"encoding/json"
	"math/rand/v2"
	"reflect"
	"testing"
	"time"
)

func exampleTag() Event {
	return Event{
		ID: "gw1-7k2m9x4q-1042", Seq: 1042, Type: Tag, Time: At(time.Date(2026, 3, 1, 11, 30, 45, 123_900_000, time.FixedZone("", 3600))),
		Gateway: "gw1", Reader: "dock", EPC: Hex{0x30, 0x74, 0x25, 0x7B, 0xF7, 0x19, 0x4E, 0x40, 0, 0, 0x1A, 0x85},
		Antenna: 1, RSSIdBm: Some(-53.0), FrequencyKHz: 915250,
	}
}

func TestEventsHaveOnlyWhatWasReported(t *testing.T) {
	const start = `{"id":"gw1-7k2m9x4q-1042","seq":1042,"type":`
	const common = `,"time":"2026-03-01T10:30:45.123Z","gateway":"gw1","reader":"dock",`
	tag := exampleTag()
	passage := Event{ID: tag.ID, Seq: tag.Seq, Type: Passage, Time: tag.Time, Gateway: "gw1", Reader: "dock", Direction: In, TotalIn: Some(1), TotalOut: Some(0)}
	for want, e := range map[string]Event{
		start + `"tag"` + common + `"epc":"3074257BF7194E4000001A85","antenna":1,"rssi_dbm":-53,"frequency_khz":915250}`: tag,
		start + `"passage"` + common + `"direction":"in","total_in":1,"total_out":0}`:                                    passage,
	} {
		if got, err := e.AppendJSON(nil); string(got) != want || err != nil {
			t.Errorf("got  %s, %v\nwant %s", got, err, want)
		}
	}
}

// randomTag sets about half of the fields that a tag read has, by reflection,
// so that one added to Event and not to the fast path is noticed.
func randomTag(random *rand.Rand) Event {
	e := exampleTag()
	v := reflect.ValueOf(&e).Elem()
	first, _ := v.Type().FieldByName("Gateway")
	last, _ := v.Type().FieldByName("From")
	for i := first.Index[0]; i < last.Index[0]; i++ {
		if random.IntN(2) == 0 {
			continue
		}
		switch field := v.Field(i).Addr().Interface().(type) {
		case *string:
			*field = []string{"", "dock", `<b>"a"\&`, "门\n\u2028"}[random.IntN(4)]
		case *Hex:
			*field = Hex{byte(random.Uint32()), byte(random.Uint32())}
		case *int:
			*field = random.IntN(1000)
		case *bool:
			*field = true
		case *Optional[float64]:
			*field = Some(float64(random.IntN(2000)-1000) / 8)
		case *Optional[int64]:
			*field = Some(random.Int64N(3) - 1)
		case *Date:
			*field = Date{2027, uint8(1 + random.IntN(12)), uint8(random.IntN(29))}
		case *Time:
			*field = At(time.UnixMilli(random.Int64N(1 << 42)))
		default:
			panic(v.Type().Field(i).Name)
		}
	}
	return e
}

func TestTheFastPathWritesWhatEncodingJSONWould(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		e := randomTag(random)
		want, _ := json.Marshal(e)
		got, _ := e.AppendJSON(nil)
		var back Event
		if err := json.Unmarshal(got, &back); err != nil {
			t.Fatal(err)
		}
		if again, _ := back.AppendJSON(nil); string(got) != string(want) || string(again) != string(want) {
			t.Fatalf("got   %s\nagain %s\nwant  %s", got, again, want)
		}
	}
}

func BenchmarkAppendJSON(b *testing.B) {
	e, buf := exampleTag(), make([]byte, 0, 512)
	b.ReportAllocs()
	for b.Loop() {
		buf, _ = e.AppendJSON(buf[:0])
	}
}
