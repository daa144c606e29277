(* Runs the model on seeded histories, and prints each with its answers as a line of JSON.
   Usage: answers COUNT. tests/server/model.rs replays them on the server. *)

module M = Extracted

let rec nat n = if n = 0 then M.O else M.S (nat (n - 1))
let rec of_nat = function M.O -> 0 | M.S n -> 1 + of_nat n
let rec positive n = if n = 1 then M.XH else if n mod 2 = 0 then M.XO (positive (n / 2)) else M.XI (positive (n / 2))
let rec of_positive = function M.XH -> 1 | M.XO n -> 2 * of_positive n | M.XI n -> (2 * of_positive n) + 1
let natural n = if n = 0 then M.N0 else M.Npos (positive n)
let z n = if n = 0 then M.Z0 else if n > 0 then M.Zpos (positive n) else M.Zneg (positive (-n))
let of_z = function M.Z0 -> 0 | M.Zpos n -> of_positive n | M.Zneg n -> -of_positive n

(* Its own generator, because OCaml's differs between versions. *)
let state = ref 0

let below n =
  state := ((!state * 0x5DEECE66D) + 11) land 0xFFFFFFFFFFFF;
  (!state lsr 17) mod n

let pick items = List.nth items (below (List.length items))
let sometimes make = if below 3 = 0 then Some (make ()) else None
let rec repeat count make = if count = 0 then [] else let first = make () in first :: repeat (count - 1) make
let list show items = "[" ^ String.concat "," (List.map show items) ^ "]"
let numbers = list string_of_int
let optional show = Option.fold ~none:"null" ~some:show

(* Leaves of two to four rows. The other choices vary, since the theorems allow any. *)
let tuning () : M.tuning =
  let salt = below 12 in
  let rec height rows = if rows <= 2 + (salt mod 3) then 0 else 1 + height ((rows + 1) / 2) in
  {
    pivots = { chosen = (fun _ items -> nat (List.length items / 2)); is_over_budget = (fun _ _ -> salt mod 4 = 0) };
    height = (fun rows -> nat (height (of_nat rows)));
    widest_axis = (fun places -> nat (Hashtbl.hash places mod 6));
    median = (fun rows -> nat (of_nat rows / 2));
    has_many_duplicates = (fun _ -> salt mod 2 = 0);
    is_full = (fun rows -> of_nat rows > 3 * salt);
    should_scan = (fun rows -> of_nat rows = salt);
    overshoot = (fun _ -> nat (salt mod 3));
    is_few = (fun rows -> of_nat rows <= salt mod 4);
    is_swept = (fun rows -> (of_nat rows + salt) mod 4 = 0);
    is_cell = (fun rows -> of_nat rows <= salt);
    is_home = (fun p -> of_z p.id mod 12 = salt);
    left_first = (fun axis -> of_nat axis mod 2 = 0);
    below = (fun p -> natural (of_z p.id mod 3));
    above = (fun p -> natural (of_z p.id mod 4));
  }

let history seed =
  state := (seed * 0x9E3779B1) + 1;
  let name, norm = pick [ ("MANHATTAN", M.Sum); ("EUCLIDEAN", M.SumOfSquares); ("CHEBYSHEV", M.Maximum) ] in
  let dimensions = pick [ 1; 2; 2; 3; 5 ] in
  let span = pick [ 1; 2; 3; 5; 20 ] in
  (* The server as shipped keeps a few hundred points in one tree, so some histories need more. *)
  let is_large = seed mod 20 = 0 in
  let ids = if is_large then 900 else 120 in
  let tune = tuning () in
  let editor = ref M.empty in
  let apply operation = editor := M.apply tune (nat dimensions) !editor operation in
  let publish () =
    let salt = below 3 in
    let is_chosen (it : M.segment_state) = (of_nat it.label + salt) mod 3 = 0 in
    apply (M.Snapshot is_chosen);
    if below 3 = 0 then apply (M.PlanMerge (fun it -> not (is_chosen it)));
    if below 3 = 0 then apply (M.Install (nat (below 2)))
  in
  let place () = repeat dimensions (fun () -> below span - (span / 2)) in
  let upsert () =
    let id = below ids in
    let tag = below 3 in
    let at = place () in
    apply (M.Upsert { id = z id; coordinates = List.map z at; attributes = z tag });
    numbers (id :: tag :: at)
  in
  let delete () =
    let id = below ids in
    apply (M.Delete (z id));
    string_of_int id
  in
  let write key one sizes =
    let items = repeat (pick sizes) one in
    publish ();
    Printf.sprintf {|{"%s":%s}|} key (list Fun.id items)
  in
  let query () =
    let from = List.map (fun value -> value + below 3 - 1) (place ()) in
    let k = pick [ 1; 1; 2; 3; 8; 20; 300 ] in
    let tag = sometimes (fun () -> below 4) in
    let passes (p : M.point) = Option.fold ~none:true ~some:(( = ) (of_z p.attributes)) tag in
    let search k max_distance after =
      let guarded = tag <> None || after <> None in
      let listed = if tag = Some 1 then Some (fun (p : M.point) -> passes p || of_z p.id mod 5 = 0) else None in
      let may_admit = List.exists passes in
      let query : M.query =
        { from = List.map z from; k = nat k; max_distance; after; passes; may_admit; guarded; listed }
      in
      M.knn_search tune (M.metric_of norm) query !editor.segments
    in
    (* Limits fall exactly on points, where ties matter. *)
    let edges = (z 1, z 50) :: search 30 None None in
    let most = sometimes (fun () -> fst (pick edges)) in
    let after = sometimes (fun () -> pick edges) in
    let pair (distance, id) = numbers [ of_z distance; of_z id ] in
    Printf.sprintf {|{"from":%s,"k":%d,"tag":%s,"most":%s,"after":%s,"found":%s}|} (numbers from) k
      (optional string_of_int tag)
      (optional (fun most -> string_of_int (of_z most)) most)
      (optional pair after)
      (list pair (search k most after))
  in
  let step () =
    let written = if below 3 = 0 then write "delete" delete [ 1; 5; 40 ] else write "upsert" upsert [ 1; 3; 12; 70 ] in
    String.concat "," (written :: repeat 2 query)
  in
  let first = if is_large then [ write "upsert" upsert [ 700 ] ] else [] in
  let steps = first @ repeat 8 step in
  Printf.printf {|{"metric":"METRIC_%s","dimensions":%d,"steps":%s}|} name dimensions (list Fun.id steps);
  print_newline ()

let () =
  for seed = 1 to int_of_string Sys.argv.(1) do
    history seed
  done
