// Package compat holds the promise of compatibility. released.txt lists all that
// a program or a site may rely on, and its test fails when a line of it is no
// longer true. After adding to the product, list the additions with
//
//	go test ./tools/compat -update
//
// which never takes a line away.
package compat
