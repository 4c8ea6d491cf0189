package sim

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
)

func TestTagsAreThoseOfTheGS1Example(t *testing.T) {
	t.Parallel()
	if got := event.Hex(sgtin96(812345, 6789)).String(); got != "3074257BF7194E4000001A85" {
		t.Errorf("got %s", got)
	}
}

func TestTagsPassEachAntennaAndLeaveWhileOthersStay(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		s := &Scene{Product: 812345, Antennas: []int{1, 2}}
		s.Place(1)
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		go s.Play(ctx, time.Second)
		ways := map[string][]int{}
		for range 1000 {
			time.Sleep(step)
			spots := s.Field.At(1, 2)
			if len(spots) > 15 || !slices.Equal(spots[0].EPC(), s.Still[0]) {
				t.Fatalf("the field holds %d tags, the first %X", len(spots), spots[0].EPC())
			}
			for _, spot := range spots {
				ways[string(spot.EPC())] = slices.Compact(append(ways[string(spot.EPC())], spot.Antenna))
			}
		}
		if first := ways[string(sgtin96(s.Product, 6790))]; len(ways) < 60 || !slices.Equal(first, []int{1, 2}) {
			t.Errorf("%d tags came; the first went past %v", len(ways), first)
		}
	})
}
