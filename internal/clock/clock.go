// Package clock says how far this box's clock can be believed.
package clock

import "github.com/rfid-edge/rfid-edge/event"

// Synced says whether the system calls its clock synchronised. It is absent where the system does not tell.
func Synced() event.Optional[bool] {
	yes, known := synced()
	return event.Optional[bool]{Value: yes && known, Set: known}
}
